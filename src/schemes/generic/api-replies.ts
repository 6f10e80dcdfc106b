import { first } from '../../lib/http/headers.ts';
import { peekJson } from '../encoding/json.ts';
import { type Codes, verdict } from '../reply/verdict.ts';
import type { ReplySample, Verdict } from '../scheme.ts';

/** Ark answers these with 429 too, and waiting a moment does not help. */
const ARK_CODES: Codes = { SetLimitExceeded: 'error', QuotaExceeded: 'error' };

/** Volcengine's speech services answer 200, and report in a header. Codes of success and progress start with 2. */
function speechCode({ headers }: ReplySample): string | undefined {
  const code = first(headers['x-api-status-code']);
  return code?.startsWith('2') ? undefined : code;
}

/** OpenAI's envelope, which Ark shares, and the events of its streams. */
function errorIn(text: string): string | undefined {
  if (!text.includes('"error"')) return undefined;
  const fields = peekJson(text);
  const paths = [
    'error.code',
    'error.type',
    'response.error.code',
    ...(fields.get('type') === 'error' ? ['code', 'type'] : []),
  ];
  return paths.map((path) => fields.get(path)).find((code) => code && code !== 'null');
}

export const plainRequestId = (headers: ReplySample['headers']): string | undefined =>
  first(headers['x-request-id'] ?? headers['x-tt-logid']);

/** For the APIs that take a plain key. */
export function classifyPlainApi(reply: ReplySample): Verdict {
  return verdict(reply, ARK_CODES, speechCode(reply) ?? errorIn(reply.text), plainRequestId(reply.headers));
}
