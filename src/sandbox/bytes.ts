import { createHash, createHmac, timingSafeEqual } from 'node:crypto';

/**
 * A string with one character per byte, which is how Node hands over targets and headers. Staying in this
 * form makes `<` compare in byte order, and lets input that is not UTF-8 verify as it was sent.
 */
export type Bytes = string;
export type Pair = [name: Bytes, value: Bytes];

export const MB = 1024 * 1024;

export const toBuffer = (bytes: Bytes): Buffer => Buffer.from(bytes, 'latin1');
export const toText = (bytes: Bytes): string => toBuffer(bytes).toString();
export const fromText = (text: string): Bytes => Buffer.from(text).toString('latin1');

/** `toLowerCase` alone would also change the bytes of multi-byte characters. */
export const lowerAscii = (bytes: Bytes): Bytes => bytes.replace(/[A-Z]+/g, (run) => run.toLowerCase());

export function percentDecode(wire: Bytes): Bytes {
  return wire.replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
}

export function percentEncode(bytes: Bytes): string {
  return bytes.replace(/[^\w.~-]/g, (c) => `%${c.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`);
}

export function splitPair(field: Bytes): Pair {
  const at = field.indexOf('=');
  return at < 0 ? [field, ''] : [field.slice(0, at), field.slice(at + 1)];
}

export function parseForm(wire: Bytes): Pair[] {
  const fields = wire.replaceAll('+', ' ').split('&').filter(Boolean);
  return fields.map(splitPair).map(([name, value]) => [percentDecode(name), percentDecode(value)]);
}

/** Stable, so repeated names keep the order in which they arrived. */
export function sortByName<T extends [Bytes, unknown]>(pairs: T[]): T[] {
  return pairs.toSorted(([a], [b]) => Number(a > b) - Number(a < b));
}

export function hexDigest(algorithm: string, data: Bytes | Buffer): string {
  return createHash(algorithm)
    .update(typeof data === 'string' ? toBuffer(data) : data)
    .digest('hex');
}

/** A key given as a string is text, as secrets are; the message is bytes from the wire. */
export function hmac(algorithm: string, key: string | Buffer, message: Bytes): Buffer {
  return createHmac(algorithm, key).update(message, 'latin1').digest();
}

/** HMAC-SHA256 over each step in turn, every result keying the next. */
export function hmacChain(secret: string, steps: Bytes[]): string {
  return steps.reduce<Buffer>((key, step) => hmac('sha256', key, step), Buffer.from(secret)).toString('hex');
}

export function constantTimeEqual(a: Bytes, b: Bytes): boolean {
  return a.length === b.length && timingSafeEqual(toBuffer(a), toBuffer(b));
}
