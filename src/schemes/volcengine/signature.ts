import type { Credential } from '../../lib/secret.ts';
import type { CanonicalHeaders } from '../encoding/canonical-headers.ts';
import { digestHex, wireDigestHex } from '../encoding/hashing.ts';
import { findParam } from '../encoding/params.ts';
import { scopedSignature } from '../encoding/signing-key.ts';
import type { Claim, RequestHead, Signed } from '../scheme.ts';

export const EMPTY_HASH = digestHex('sha256', '');

export interface SigningInput {
  readonly algorithm: string;
  readonly date: string;
  readonly scope: string;
  readonly method: string;
  readonly path: string;
  readonly query: string;
  readonly headers: CanonicalHeaders;
  readonly payloadHash: string;
}

export function credentialScope(date: string, region: string, service: string): string {
  return `${date.slice(0, 8)}/${region}/${service}/request`;
}

/** The algorithm that Volcengine's APIs and its object storage share. */
export function volcengineSignature(
  credential: Credential,
  { algorithm, date, scope, method, path, query, headers, payloadHash }: SigningInput,
): { signature: string; steps: Signed['steps'] } {
  const canonicalRequest = `${method}\n${path}\n${query}\n${headers.block}\n${headers.names}\n${payloadHash}`;
  const stringToSign = `${algorithm}\n${date}\n${scope}\n${wireDigestHex('sha256', canonicalRequest)}`;
  return {
    signature: scopedSignature(credential, '', scope, stringToSign),
    steps: { canonicalRequest, stringToSign },
  };
}

/** Reads an SDK's dummy credential, from its Authorization header or from the query parameter `name`. */
export function scopeClaim({ authorization = '', query }: RequestHead, name: string): Claim {
  const credential = /^\S+ Credential=([^,]+)/.exec(authorization)?.[1] ?? findParam(query, name) ?? '';
  const match = /^(.+)\/\d{8}\/([^/]*)\/([^/]*)\/request$/.exec(credential);
  return { keyId: match?.[1], region: match?.[2], service: match?.[3], inLink: authorization === '' };
}
