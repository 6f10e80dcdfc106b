import { isRecord, needJsonObject } from '../body.ts';
import type { Call } from '../call.ts';
import { needFresh } from '../checks.ts';
import { Refusal } from '../refusal.ts';
import { json } from '../reply.ts';
import type { Grant } from '../storage/dialect.ts';
import { storageService } from '../storage/service.ts';
import {
  EMPTY_SHA256,
  needLifetime,
  signatureInHeaders,
  signatureInQuery,
  signingParameters,
  verifySignature,
} from './volcengine-signature.ts';

const scheme = 'volcengine-tos';
const ALGORITHM = 'TOS4-HMAC-SHA256';
const UNSIGNED = 'UNSIGNED-PAYLOAD';
const UNHASHED: unknown[] = [UNSIGNED, 'STREAMING-UNSIGNED-PAYLOAD-TRAILER'];
const WINDOW = 900;

export const volcengineTos = storageService({
  scheme,
  verify,
  badTokenCode: 'InvalidSecurityToken',
  copySource: (source) => /^\/?(?<bucket>[^/]+)\/(?<key>[^?]+)/.exec(source)?.groups,
  headerPrefix: 'x-tos-',
  signingFields: signingParameters('X-Tos-'),
  listNames: { parts: 'Parts', uploads: 'Uploads' },
  render: (_root, fields, status) => json(fields, status),
  keysToDelete(body) {
    const { Objects } = needJsonObject(body);
    return (Array.isArray(Objects) ? Objects.filter(isRecord) : []).map(({ Key }) => String(Key));
  },
  chosenParts(body) {
    const { Parts } = needJsonObject(body);
    const parts = Array.isArray(Parts) ? Parts.filter(isRecord) : [];
    return parts.map(({ PartNumber, ETag }) => ({
      number: typeof PartNumber === 'number' ? PartNumber : NaN,
      etag: typeof ETag === 'string' ? ETag : '',
    }));
  },
});

function verify(call: Call): Grant {
  const params = new Map(call.query);
  const inQuery = params.has('X-Tos-Signature');
  const signature = inQuery
    ? signatureInQuery(call, ALGORITHM, 'X-Tos-')
    : signatureInHeaders(call, ALGORITHM, 'x-tos-');
  const { region, service, headerNames, signedAt } = signature;
  if (service !== 'tos') throw new Refusal('malformed', "The credential's service must be tos.");
  const mandatory = [...call.headers.keys()].filter((name) => name === 'host' || name.startsWith('x-tos-'));
  if (!mandatory.every((name) => headerNames.includes(name))) {
    throw new Refusal('signature', 'The host and every x-tos- header must be signed.');
  }
  needFresh(call, signedAt, inQuery ? needLifetime(params, 'X-Tos-Expires') : WINDOW, WINDOW);

  const declared = call.headers.get('x-tos-content-sha256');
  verifySignature(call, scheme, signature, {
    query: call.query.filter(([name]) => name !== 'X-Tos-Signature'),
    payload: declared ?? (inQuery ? UNSIGNED : EMPTY_SHA256),
    // Unlike the general API's signers, both TOS SDKs collapse inner white space.
    normalise: (value) => value.replace(/[ \t]+/g, ' '),
  });
  return { region, service, sha256: UNHASHED.includes(declared) ? undefined : declared };
}
