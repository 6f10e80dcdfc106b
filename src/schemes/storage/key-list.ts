import { isUtf8 } from 'node:buffer';
import { XmlElement, XmlText, parseXml } from '@rgrove/parse-xml';
import type { Refusal } from '../../lib/http/refusal.ts';
import { looksLikeJson, readJsonObject, withoutBom } from '../encoding/json.ts';
import { unreadable } from './object-name.ts';

/** As both vendors have it. */
const MAX_KEYS = 1000;
const MAX_TAGS = 20 * MAX_KEYS;

export interface KeyList {
  readonly keys: string[];
  recursive: boolean;
  hasVersions: boolean;
}

const refuse = (why: string, remedy = "Send it as the vendor's SDKs do"): Refusal =>
  unreadable('The list of keys to delete', why, remedy);

/** Stores may match a name in any letter case, and take any of its repeats. */
function note(list: KeyList, name: string, value: string | undefined): void {
  const folded = name.toLowerCase().replace(/.*:/, '');
  if (folded === 'recursive') list.recursive ||= value?.trim().toLowerCase() !== 'false';
  list.hasVersions ||= folded === 'versionid';
  if (folded !== 'key') return;
  if (value === undefined) throw refuse('has a Key that is not plain text');
  if (list.keys.push(value) > MAX_KEYS) {
    throw refuse(`has over ${MAX_KEYS} keys`, 'Split it into several calls');
  }
}

function readElement(list: KeyList, { name, attributes, children }: XmlElement, depth: number): void {
  if (depth > 3 || Object.keys(attributes).some((attribute) => !/^xmlns(:|$)/.test(attribute))) {
    throw refuse('has attributes, or elements that are nested too deeply');
  }
  // Parsers differ on whether text goes on after a comment or a CDATA section.
  const [only, more] = children;
  note(list, name, only instanceof XmlText && !more ? only.text : undefined);
  for (const child of children) if (child instanceof XmlElement) readElement(list, child, depth + 1);
}

function readXml(list: KeyList, text: string): void {
  if (/^[^>]*encoding\s*=\s*["'](?!utf-?8["'])/i.test(text)) {
    throw refuse('declares another encoding', 'Send it as UTF-8');
  }
  if (text.split('<', MAX_TAGS + 1).length > MAX_TAGS) {
    throw refuse(`has over ${MAX_KEYS} keys`, 'Split it into several calls');
  }
  if (/<!(?!\[CDATA\[)|[^]<\?/.test(text)) {
    throw refuse('has a DOCTYPE, a comment or a processing instruction');
  }
  if (/<[^<>]{500}/.test(text.replaceAll('<![CDATA[', '<>'))) {
    throw refuse('has a tag of over 500 characters');
  }
  let root: XmlElement | null;
  try {
    ({ root } = parseXml(text, { preserveCdata: true }));
  } catch {
    throw refuse('is not well-formed XML or JSON', 'Check its tags, and write & as &amp;');
  }
  if (root) readElement(list, root, 1);
}

/** The keys of a batch delete: XML for COS, and JSON for TOS. */
export function readKeyList(body: Buffer): KeyList {
  const list: KeyList = { keys: [], recursive: false, hasVersions: false };
  if (!isUtf8(body)) throw refuse('is not UTF-8 text', 'Send it as UTF-8, and not compressed');
  if (looksLikeJson(body)) {
    readJsonObject(body, (json, start, end) => {
      if (json.depth > 0) {
        note(
          list,
          String(json.key(json.depth - 1)),
          json.isContainer(start) ? undefined : json.text(start, end),
        );
      }
    });
  } else readXml(list, withoutBom(body).toString().trimStart());
  if (list.keys.length === 0) throw refuse('has no Key');
  return list;
}
