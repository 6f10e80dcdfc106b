import { isUtf8 } from 'node:buffer';
import { badRequest } from '../../lib/http/refusal.ts';

const MAX_JSON_DEPTH = 64;
/** JSON.parse needs a hundred bytes for each `{}`. */
const MAX_JSON_VALUES = 500_000;

export type JsonPath = readonly (string | number)[];

/** Called for each value as it ends, so a container comes after its members. */
export type JsonVisitor = (path: JsonPath, start: number, end: number) => void;

/** A string's opening quote, one punctuation mark, or a whole number or keyword. */
const TOKEN = /["{}[\],]|[^\s"{}[\],:]+/g;

function endOfString(text: string, start: number): number {
  for (let quote = text.indexOf('"', start + 1); quote > 0; quote = text.indexOf('"', quote + 1)) {
    let before = quote - 1;
    while (text[before] === '\\') before--;
    if ((quote - before) % 2 === 1) return quote + 1;
  }
  throw new SyntaxError('unterminated string');
}

/** A scalar's text: a string decoded, anything else as it was written, so that no digit is lost. */
export function scalarText(source: string): string {
  if (!source.startsWith('"')) return source;
  return source.includes('\\') ? (JSON.parse(source) as string) : source.slice(1, -1);
}

/** Finds where each value stands, which JSON.parse cannot tell on Node 20. It does not validate. */
function walk(text: string, visit: JsonVisitor): void {
  const path: (string | number)[] = [];
  const starts: number[] = [];
  let wantsName = false;
  let values = 0;
  TOKEN.lastIndex = 0;
  for (let match = TOKEN.exec(text); match; match = TOKEN.exec(text)) {
    const [token] = match;
    if (token === ',' || token === '{' || token === '[') values++;
    if (values > MAX_JSON_VALUES) {
      throw badRequest(`The JSON body has over ${MAX_JSON_VALUES} values`, 'Split it into several calls');
    }
    const last = path.length - 1;
    if (token === '{' || token === '[') {
      if (path.length === MAX_JSON_DEPTH) {
        throw badRequest(`The JSON body is nested more than ${MAX_JSON_DEPTH} levels deep`, 'Flatten it');
      }
      wantsName = token === '{';
      path.push(wantsName ? '' : 0);
      starts.push(match.index);
    } else if (token === '}' || token === ']') {
      wantsName = false;
      path.pop();
      visit(path, starts.pop() ?? 0, TOKEN.lastIndex);
    } else if (token === ',') {
      const place = path[last];
      wantsName = typeof place === 'string';
      if (typeof place === 'number') path[last] = place + 1;
    } else {
      if (token === '"') TOKEN.lastIndex = endOfString(text, match.index);
      if (wantsName) path[last] = scalarText(text.slice(match.index, TOKEN.lastIndex));
      else visit(path, match.index, TOKEN.lastIndex);
      wantsName = false;
    }
  }
}

/** Whether the first character after any BOM and white space opens a JSON object or array. */
export function looksLikeJson(body: Buffer): boolean {
  return /^\s*[{[]/.test(body.toString('utf8', 0, 1024));
}

/** The body as text. A BOM is dropped: editors add one, and JSON may not be sent with it. */
export function jsonText(body: Buffer): string {
  if (!isUtf8(body)) throw badRequest('The JSON body is not UTF-8 text', 'Send it as UTF-8');
  return body.toString().replace(/^\uFEFF/, '');
}

/** Visits every value, and refuses unless the text is one well-formed JSON object. */
export function readJsonObject(text: string, visit: JsonVisitor = () => undefined): void {
  if (!/^\s*\{/.test(text)) throw badRequest('The body is not a JSON object', 'Send one object, such as {}');
  try {
    walk(text, visit);
    JSON.parse(text);
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
    // The parser's own message quotes the body.
    const where = / at position \d+/.exec(error.message)?.[0] ?? '';
    throw badRequest(`The body is malformed JSON${where}`, 'Check its quotes, commas and brackets');
  }
}

/** The scalars near the top of a reply, by dotted path, for as far as the text is readable. */
export function peekJson(text: string): Map<string, string> {
  const found = new Map<string, string>();
  try {
    walk(text, (path, start, end) => {
      if (path.length > 3 || /[{[]/.test(text.charAt(start))) return;
      if (path.some((step) => typeof step === 'number' || step.includes('.'))) return;
      found.set(path.join('.'), scalarText(text.slice(start, end)));
    });
  } catch {
    // A sample may end anywhere; what came before the cut still counts.
  }
  return found;
}
