import type { Call } from '../call.ts';
import { NOTE } from '../echo.ts';
import type { Fault, Refusal } from '../refusal.ts';
import { json, type Reply } from '../reply.ts';

const CODES: Record<Fault, string> = {
  method: 'UnsupportedProtocol',
  mediaType: 'InvalidParameter',
  size: 'RequestSizeLimitExceeded',
  missing: 'MissingParameter',
  invalid: 'InvalidParameter',
  unsigned: 'AuthFailure.InvalidAuthorization',
  malformed: 'AuthFailure.InvalidAuthorization',
  unknownKey: 'AuthFailure.SecretIdNotFound',
  signature: 'AuthFailure.SignatureFailure',
  clock: 'AuthFailure.SignatureExpire',
  // API 3.0 documents no code for a repeated nonce.
  replay: 'AuthFailure.SignatureFailure',
  token: 'AuthFailure.TokenFailure',
  expiredToken: 'AuthFailure.TokenFailure',
  internal: 'InternalError',
};

export function tencentReply(call: Call, fields: object): Reply {
  return json({ Response: { ...fields, RequestId: call.requestId } });
}

/** Tencent reports failure inside HTTP 200. */
export function tencentError({ fault, message }: Refusal, call: Call): Reply {
  return tencentReply(call, { Error: { Code: CODES[fault], Message: message }, Sandbox: NOTE });
}
