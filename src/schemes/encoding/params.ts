import { type Refusal, badRequest } from '../../lib/http/refusal.ts';
import { quoted } from '../../lib/text/printable.ts';

/** A decoded name and value. */
export type Param = readonly [name: string, value: string];

const UNRESERVED = /^[\w.~-]*$/;
const NOT_ASCII = /[\x80-\xff]/g;

export const MAX_PARAMS = 100_000;

export const tooManyParams = (): Refusal =>
  badRequest(`The request has over ${MAX_PARAMS} parameters`, 'Split it into several calls');

/** Names it for a message, unless it reads like a piece of some body that was taken for a form. */
export function aParameter(name: string): string {
  return /^[^\s"']{1,64}$/.test(name) ? `The parameter ${quoted(name)}` : 'A parameter';
}

export const escapeByte = (byte: string): string =>
  `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`;

/** RFC 3986: everything but letters, digits and `-_.~` is escaped, in upper case. */
export function encode(text: string): string {
  return UNRESERVED.test(text) ? text : encodeURIComponent(text).replace(/[!'()*]/g, escapeByte);
}

/** The path that a vendor reads once it has decoded this one, in the only spelling that all read alike. */
export function canonicalPath(path: string): string {
  return path === '/' ? path : decodeURIComponent(path).split('/').map(encode).join('/');
}

function decode(text: string): string | undefined {
  if (!/[%+\x80-\xff]/.test(text)) return text;
  try {
    return decodeURIComponent(text.replaceAll('+', ' ').replace(NOT_ASCII, escapeByte));
  } catch {
    return undefined;
  }
}

function split(field: string): [string, string] {
  const equals = field.indexOf('=');
  return equals < 0 ? [field, ''] : [field.slice(0, equals), field.slice(equals + 1)];
}

/** Decodes a query or a form, given with one byte in each character. */
export function parseParams(wire: string): Param[] {
  const params: Param[] = [];
  const fields = wire.split('&', MAX_PARAMS + 1);
  if (fields.length > MAX_PARAMS) throw tooManyParams();
  for (const field of fields) {
    if (field === '') continue;
    const [rawName, rawValue] = split(field);
    const name = decode(rawName);
    const value = decode(rawValue);
    if (name === undefined || value === undefined) {
      const which = aParameter(field.includes('=') ? (name ?? rawName) : '');
      throw /%(?![0-9a-f]{2})/i.test(field)
        ? badRequest(`${which} has a broken percent escape`, 'Write a literal % as %25')
        : badRequest(`${which} is not UTF-8 text`, 'Convert it to UTF-8 before percent-encoding it');
    }
    params.push([name, value]);
  }
  return params;
}

/** The decoded name of one `name=value` field, or '' where it has none that a vendor could read. */
export function fieldName(field: string): string {
  return decode(split(field)[0]) ?? '';
}

export function fieldValue(field: string): string {
  return decode(split(field)[1]) ?? '';
}

/** Looks for one parameter without judging the others. */
export function findParam(wire: string, name: string): string | undefined {
  const start = `&${wire}`.indexOf(`&${name}=`);
  if (start < 0) return undefined;
  const end = wire.indexOf('&', start);
  return fieldValue(wire.slice(start, end < 0 ? undefined : end));
}

export function valueOf(params: readonly Param[], name: string): string | undefined {
  return params.find((param) => param[0] === name)?.[1];
}

export function refuseRepeats(params: readonly Param[]): void {
  const seen = new Set<string>();
  for (const [name] of params) {
    if (seen.has(name)) {
      throw badRequest(`${aParameter(name)} is given twice`, 'Give it once, in the query or in the body');
    }
    seen.add(name);
  }
}

/** UTF-16 puts surrogates before U+E000 to U+FFFF, and UTF-8 puts them after. */
const utf8Rank = (unit: number): number => (unit >= 0xd800 && unit < 0xe000 ? unit + 0x10000 : unit);

function compareBytes(a: string, b: string): number {
  for (let i = 0; i < a.length && i < b.length; i++) {
    const [x, y] = [a.charCodeAt(i), b.charCodeAt(i)];
    if (x !== y) return utf8Rank(x) - utf8Rank(y);
  }
  return a.length - b.length;
}

/** By the UTF-8 bytes of the names. Stable, so that repeated names keep the caller's order. */
export function sortParams(params: readonly Param[]): Param[] {
  return params.toSorted((a, b) => compareBytes(a[0], b[0]));
}

export function encodeParams(params: readonly Param[]): string {
  return params.map(([name, value]) => `${encode(name)}=${encode(value)}`).join('&');
}

export function withQuery(path: string, query: string): string {
  return query === '' ? path : `${path}?${query}`;
}
