import { toText } from '../bytes.ts';
import type { Accepted, Call } from '../call.ts';
import { NOTE } from '../echo.ts';
import type { Fault, Refusal } from '../refusal.ts';
import { type Reply, json, withHeaders } from '../reply.ts';

// The first five rows are assumed; the others are from the vendor's tables.
const CODES: Record<Fault, [status: number, code: string, codeN?: number]> = {
  method: [405, 'MethodNotAllowed'],
  mediaType: [400, 'InvalidParameter'],
  size: [413, 'RequestTooLarge'],
  missing: [400, 'MissingParameter', 100002],
  invalid: [400, 'InvalidParameter'],
  unsigned: [401, 'MissingAuthenticationToken', 100003],
  malformed: [400, 'InvalidAuthorization', 100024],
  unknownKey: [401, 'InvalidAccessKey', 100009],
  signature: [401, 'SignatureDoesNotMatch', 100010],
  clock: [403, 'InvalidTimestamp', 100006],
  replay: [403, 'AccessDenied', 100013],
  token: [401, 'InvalidSecretToken', 100026],
  expiredToken: [401, 'InvalidSecretToken', 100026],
  internal: [500, 'InternalError', 100014],
};

/** From this version on, the visual API has the usual envelope. */
export const VISUAL_USUAL_SINCE = '2024-06-06';

/** How VikingDB and the older visual API say that a call worked. */
function ownFields({ service, version = '' }: Accepted, requestId: string): object | undefined {
  if (service === 'air') return { code: 0, message: 'success', request_id: requestId, data: [] };
  return service === 'cv' && version < VISUAL_USUAL_SINCE
    ? { code: 10000, message: 'Success', request_id: requestId, data: {} }
    : undefined;
}

export function volcengineMetadata(call: Call): object {
  const query = new Map(call.query);
  const [Action, Version] = ['Action', 'Version'].map((name) => toText(query.get(name) ?? ''));
  return { RequestId: call.requestId, Action, Version };
}

export function volcengineReply(call: Call, accepted: Accepted, result: object): Reply {
  const { service = '', region = '' } = accepted;
  const ResponseMetadata = { ...volcengineMetadata(call), Service: toText(service), Region: toText(region) };
  const { requestId } = call;
  // The log service's clients read only its own envelope. Here each list is empty.
  if (service === 'TLS') {
    const list = /^\/Describe(\w+s)$/.exec(call.rawPath)?.[1];
    return withHeaders(json({ ...(list && { Total: 0, [list]: [] }), Result: result }), {
      'x-tls-requestid': requestId,
    });
  }
  return json({ ...ownFields(accepted, requestId), ResponseMetadata, Result: result });
}

export function volcengineError({ fault, message }: Refusal, call: Call): Reply {
  const [status, Code, CodeN] = CODES[fault];
  const ResponseMetadata = { ...volcengineMetadata(call), Error: { CodeN, Code, Message: message } };
  return json({ ResponseMetadata, Sandbox: NOTE }, status);
}
