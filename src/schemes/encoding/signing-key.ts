import { type KeyObject, createHmac, createSecretKey } from 'node:crypto';
import { hmac } from '@noble/hashes/hmac.js';
import { sha256 } from '@noble/hashes/sha2.js';
import { type Credential, Secret } from '../../lib/secret.ts';
import { hmacOf } from './hashing.ts';

const MAX_SCOPES = 64;

/** Held by the credential, so that a new key can never meet an old key's derivation. */
const derivedKeys = new WeakMap<Credential, Map<string, KeyObject>>();

/** The key for `scope`, which `derive` makes from the secret the first time that it is wanted. */
function derivedKey(
  credential: Credential,
  scope: string,
  derive: (secret: Secret) => Uint8Array,
): KeyObject {
  let keys = derivedKeys.get(credential);
  if (!keys) derivedKeys.set(credential, (keys = new Map<string, KeyObject>()));
  let key = keys.get(scope);
  if (!key) {
    if (keys.size >= MAX_SCOPES) keys.clear();
    keys.set(scope, (key = createSecretKey(derive(credential.secret))));
  }
  return key;
}

/** The hex signature under the key that HMAC-SHA256 chains from the secret over each part of `scope`. */
export function scopedSignature(
  credential: Credential,
  prefix: string,
  scope: string,
  message: string,
): string {
  const key = derivedKey(credential, scope, (secret) =>
    scope
      .split('/')
      .reduce<Uint8Array>(
        (chained, part) => hmac(sha256, chained, Buffer.from(part)),
        Buffer.from(prefix + secret.reveal()),
      ),
  );
  return createHmac('sha256', key).update(message).digest('hex');
}

/** The hex signature under COS's key for a span of time, which is used as hex text. */
export function timedSignature(credential: Credential, keyTime: string, message: string): string {
  const key = derivedKey(credential, keyTime, (secret) =>
    Buffer.from(hmacOf('sha1', secret, keyTime).toString('hex')),
  );
  return createHmac('sha1', key).update(message).digest('hex');
}
