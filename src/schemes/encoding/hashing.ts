import { type KeyObject, createHash, createHmac, createSecretKey, hash } from 'node:crypto';
import { hmac } from '@noble/hashes/hmac.js';
import { md5, sha1 } from '@noble/hashes/legacy.js';
import { sha256 } from '@noble/hashes/sha2.js';
import type { Secret } from '../../lib/secret.ts';

/** @noble/hashes takes the short strings. OpenSSL costs more to call but less for each byte. */
const SHORT = 256;
const NOBLE = { sha1, sha256 };

export type HashName = keyof typeof NOBLE;

const asBuffer = (bytes: Uint8Array): Buffer => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);

export function digestHex(name: HashName, data: string | Buffer): string {
  return hash(name, data, 'hex');
}

/** For canonical requests, whose header values hold one byte in each character. */
export function wireDigestHex(name: HashName, text: string): string {
  return digestHex(name, Buffer.from(text, 'latin1'));
}

export function md5Hex(message: Buffer, suffix: string): string {
  const digest = message.length > SHORT ? createHash('md5') : md5.create();
  digest.update(message);
  digest.update(Buffer.from(suffix));
  return asBuffer(digest.digest()).toString('hex');
}

const keyObjects = new WeakMap<Secret, KeyObject>();

/** Given text or bytes as its key, Node 24's createHmac takes several times as long. */
export function keyObjectOf(secret: Secret): KeyObject {
  let key = keyObjects.get(secret);
  if (!key) keyObjects.set(secret, (key = createSecretKey(Buffer.from(secret.reveal()))));
  return key;
}

export function hmacOf(name: HashName, secret: Secret, message: string | Buffer): Buffer {
  if (message.length > SHORT) return createHmac(name, keyObjectOf(secret)).update(message).digest();
  return asBuffer(hmac(NOBLE[name], Buffer.from(secret.reveal()), Buffer.from(message)));
}
