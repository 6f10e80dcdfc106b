import type { Bytes, Pair } from './bytes.ts';
import type { Call } from './call.ts';
import { JSON_TYPE } from './media-types.ts';
import { type Fault, Refusal } from './refusal.ts';

export type Fields = ReadonlyMap<string, Bytes>;

export function needMethod(call: Call, ...allowed: string[]): void {
  if (!allowed.includes(call.method)) {
    throw new Refusal('method', `The method must be ${allowed.join(' or ')}.`);
  }
}

export function needMediaType(call: Call, ...allowed: string[]): void {
  if (allowed.includes(call.mediaType)) return;
  throw new Refusal('mediaType', `The content type of a ${call.method} must be ${allowed.join(' or ')}.`);
}

export function needJsonPost(call: Call): void {
  needMethod(call, 'POST');
  needMediaType(call, JSON_TYPE);
}

export function need(fields: Fields, name: string, fault: Fault = 'missing'): Bytes {
  const value = fields.get(name);
  if (!value) throw new Refusal(fault, `${name} is required.`);
  return value;
}

/** Returns the digits themselves: they are what was signed, and a nonce may not fit a double. */
export function needDigits(fields: Fields, name: string): string {
  const value = need(fields, name);
  if (!/^\d{1,20}$/.test(value)) throw new Refusal('invalid', `${name} must be a whole number.`);
  return value;
}

export function needText(object: Record<string, unknown>, name: string): string {
  const value = object[name];
  if (typeof value !== 'string' || !value) throw new Refusal('missing', `${name} is required, as a string.`);
  return value;
}

/** A header that the signature lists. An empty value will do, but it has to have been sent. */
export function signedHeader(call: Call, name: string): Bytes {
  const value = call.headers.get(name);
  if (value === undefined) throw new Refusal('signature', 'A header listed as signed did not arrive.');
  return value;
}

export function distinct(pairs: Pair[]): Fields {
  const fields = new Map(pairs);
  if (fields.size < pairs.length) throw new Refusal('invalid', 'A parameter is given more than once.');
  return fields;
}

/** All in seconds: the request may be `maxAge` behind the sandbox's clock, or `maxLead` ahead of it. */
export function needFresh(call: Call, signedAt: number, maxAge: number, maxLead = maxAge): void {
  const age = Math.floor(call.now / 1000) - signedAt;
  if (age > maxAge) throw new Refusal('clock', `The request is more than ${maxAge} s old.`);
  if (-age > maxLead) throw new Refusal('clock', `The request is dated more than ${maxLead} s ahead.`);
}
