import { isUtf8 } from 'node:buffer';
import { type Refusal, badRequest } from '../../lib/http/refusal.ts';
import { quoted } from '../../lib/text/printable.ts';
import { type Bytes, encode, writeDecoded } from './percent.ts';

/** A decoded name and value. */
export type Param = readonly [name: string, value: string];

/** A longer name is not worth decoding for a message. */
const MAX_NAMED_BYTES = 1024;

export const MAX_PARAMS = 100_000;

export const tooManyParams = (): Refusal =>
  badRequest(`The request has over ${MAX_PARAMS} parameters`, 'Split it into several calls');

/** Names it for a message, unless it reads like a piece of some body that was taken for a form. */
export function aParameter(name: string): string {
  return /^[^\s"']{1,64}$/.test(name) ? `The parameter ${quoted(name)}` : 'A parameter';
}

/** The path that a vendor reads once it has decoded this one, in the only spelling that all read alike. */
export function canonicalPath(path: string): string {
  return path === '/' ? path : decodeURIComponent(path).split('/').map(encode).join('/');
}

/** Undefined for a broken escape, or bytes that are not UTF-8. */
function decode(wire: Bytes): string | undefined {
  if (!/[%+\x80-\xff]/.test(wire)) return wire;
  const bytes = Buffer.from(wire, 'latin1');
  const end = writeDecoded(bytes, 0, bytes.length, bytes);
  return end >= 0 && isUtf8(bytes.subarray(0, end)) ? bytes.toString('utf8', 0, end) : undefined;
}

function split(field: string): [string, string] {
  const equals = field.indexOf('=');
  return equals < 0 ? [field, ''] : [field.slice(0, equals), field.slice(equals + 1)];
}

/** For a field that does not decode. `name` is empty when it has none. */
export function unreadableField(name: Bytes, hasBrokenEscape: boolean): Refusal {
  const which = aParameter(name.length > MAX_NAMED_BYTES ? '' : (decode(name) ?? name));
  return hasBrokenEscape
    ? badRequest(`${which} has a broken percent escape`, 'Write a literal % as %25')
    : badRequest(`${which} is not UTF-8 text`, 'Convert it to UTF-8 before percent-encoding it');
}

/** Decodes a query. A body goes through form.ts, which is made for its size. */
export function parseParams(query: string): Param[] {
  const params: Param[] = [];
  for (const field of query.split('&')) {
    if (field === '') continue;
    const [rawName, rawValue] = split(field);
    const name = decode(rawName);
    const value = decode(rawValue);
    if (name === undefined || value === undefined) {
      throw unreadableField(field.includes('=') ? rawName : '', /%(?![0-9a-f]{2})/i.test(field));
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

export const givenTwice = (name: string): Refusal =>
  badRequest(`${aParameter(name)} is given twice`, 'Give it once, in the query or in the body');

export function refuseRepeats(params: readonly Param[]): void {
  const seen = new Set<string>();
  for (const [name] of params) {
    if (seen.has(name)) throw givenTwice(name);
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
