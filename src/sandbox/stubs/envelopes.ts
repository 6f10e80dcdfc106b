import type { Call } from '../call.ts';
import { VISUAL_USUAL_SINCE, volcengineMetadata } from '../envelopes/volcengine.ts';
import { JSON_TYPE } from '../media-types.ts';
import type { Reply } from '../reply.ts';
import { xml } from '../storage/xml.ts';
import { asTexts, stringifyExact } from './exact-json.ts';

/** How one vendor wraps a result, and an error. */
export interface Envelope {
  reply: (fields: object, call: Call) => Reply;
  error: (code: string, message: string, call: Call) => Reply;
}

const STATUSES: readonly [RegExp, number][] = [
  [/SlowDown|Unavailable/, 503],
  [/Internal/, 500],
  [/Limit|TooMany|Quota|Overloaded|TooFast/, 429],
  [/NotFound|NoSuch|NotExist/, 404],
  [/Authentication|InvalidAccessKey$|InvalidSecretToken/, 401],
  [/Denied|Forbidden|Signature|Expired|SecurityToken|Skewed|InvalidAccessKey|Timestamp/, 403],
  [/AlreadyExists|Conflict/, 409],
];

const usualStatus = (code: string): number => STATUSES.find(([pattern]) => pattern.test(code))?.[1] ?? 400;
const numeric = (code: string): number | string => (/^-?\d{1,15}$/.test(code) ? Number(code) : code);
const json = (value: object, status = 200): Reply => ({
  status,
  headers: { 'Content-Type': JSON_TYPE },
  body: stringifyExact(value),
});

/** For the vendors that answer 200, with a number and a message beside the result. */
function coded(code: string, message: string, wrap = (fields: object): object => fields): Envelope {
  return {
    reply: (fields) => json({ [code]: 0, [message]: '', ...wrap(fields) }),
    error: (value, text) => json({ [code]: numeric(value), [message]: text }),
  };
}

const tencent: Envelope = {
  reply: (fields, { requestId }) => json({ Response: { RequestId: requestId, ...fields } }),
  error: (Code, Message, call) => tencent.reply({ Error: { Code, Message } }, call),
};
const plain: Envelope = {
  reply: (fields) => json(fields),
  error: (code, message) => json({ error: { code, message } }, usualStatus(code)),
};
const volcengine: Envelope = {
  reply: (Result, call) => json({ ResponseMetadata: volcengineMetadata(call), Result }),
  error: (Code, Message, call) =>
    json({ ResponseMetadata: { ...volcengineMetadata(call), Error: { Code, Message } } }, usualStatus(Code)),
};
const logService: Envelope = {
  reply: plain.reply,
  error: (ErrorCode, ErrorMessage) => json({ ErrorCode, ErrorMessage }, usualStatus(ErrorCode)),
};
const ownNumber = (success: number): Envelope => ({
  reply: (fields, { requestId }) =>
    json({ code: success, message: 'Success', request_id: requestId, ...fields }),
  error: (code, message, { requestId }) =>
    json(
      { code: numeric(code), message, request_id: requestId },
      /29$|50430/.test(code) ? 429 : /^505/.test(code) ? 500 : 400,
    ),
});
const cos: Envelope = {
  reply(fields) {
    // One member that is a mapping is the document's root, such as ListBucketResult.
    const [[root, inner] = [], more] = Object.entries(asTexts(fields) as Record<string, unknown>);
    return root !== undefined && !more && typeof inner === 'object' && inner && !Array.isArray(inner)
      ? xml(root, inner, 200)
      : xml('Result', asTexts(fields) as object, 200);
  },
  error: (Code, Message, { rawPath, requestId }) =>
    xml('Error', { Code, Message, Resource: rawPath, RequestId: requestId }, usualStatus(Code)),
};
const push = coded('ret_code', 'err_msg', (result) => ({ result }));

const BY_SCHEME: Partial<Record<string, Envelope>> = {
  'tencent-tc3': tencent,
  'tencent-v1': tencent,
  'tencent-iot-device': tencent,
  'tencent-cos': cos,
  'tencent-speech': coded('code', 'message'),
  'tencent-im': {
    reply: (fields) => json({ ActionStatus: 'OK', ErrorCode: 0, ErrorInfo: '', ...fields }),
    error: (code, ErrorInfo) => json({ ActionStatus: 'FAIL', ErrorCode: numeric(code), ErrorInfo }),
  },
  'xg-v2': push,
  // Its results stand beside ret_code.
  tpns: coded('ret_code', 'err_msg'),
  basic: coded('ret_code', 'err_msg'),
  'aes-openid': coded('code', 'msg', (data) => ({ data })),
  volcengine,
  'volcengine-tos': {
    reply: plain.reply,
    error: (Code, Message, { requestId }) => json({ Code, Message, RequestId: requestId }, usualStatus(Code)),
  },
};
const BY_SERVICE: Partial<Record<string, Envelope>> = {
  TLS: logService,
  cv: ownNumber(10000),
  air: ownNumber(0),
};

export function envelopeOf({ accepted, rawPath }: Call): Envelope {
  const { scheme = '', service = '', version = '' } = accepted ?? {};
  if (scheme === 'tencent-v1' && rawPath === '/v2/index.php') return coded('code', 'message');
  if (scheme === 'tencent-speech' && rawPath === '/stream') return tencent;
  const own = scheme === 'volcengine' && version < VISUAL_USUAL_SINCE ? BY_SERVICE[service] : undefined;
  return own ?? BY_SCHEME[scheme] ?? plain;
}
