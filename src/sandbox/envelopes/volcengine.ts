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

export function volcengineMetadata(call: Call): object {
  const query = new Map(call.query);
  const [Action, Version] = ['Action', 'Version'].map((name) => toText(query.get(name) ?? ''));
  return { RequestId: call.requestId, Action, Version };
}

export function volcengineReply(call: Call, { service = '', region = '' }: Accepted, result: object): Reply {
  const ResponseMetadata = { ...volcengineMetadata(call), Service: toText(service), Region: toText(region) };
  const { requestId } = call;
  // The clients of the log service and VikingDB read only their own envelopes. Here each list is empty.
  if (service === 'TLS') {
    const list = /^\/Describe(\w+s)$/.exec(call.rawPath)?.[1];
    return withHeaders(json({ ...(list && { Total: 0, [list]: [] }), Result: result }), {
      'x-tls-requestid': requestId,
    });
  }
  const own = service === 'air' && { code: 0, message: 'success', request_id: requestId, data: [] };
  return json({ ...own, ResponseMetadata, Result: result });
}

export function volcengineError({ fault, message }: Refusal, call: Call): Reply {
  const [status, Code, CodeN] = CODES[fault];
  const ResponseMetadata = { ...volcengineMetadata(call), Error: { CodeN, Code, Message: message } };
  return json({ ResponseMetadata, Sandbox: NOTE }, status);
}
