import type { IncomingMessage } from 'node:http';
import Fastify, { type FastifyError, type FastifyReply, type FastifyRequest } from 'fastify';
import { Refusal, badRequest } from '../../lib/http/refusal.ts';
import { KB } from '../../lib/settings/units.ts';
import { printable } from '../../lib/text/printable.ts';
import { readJsonObject, withoutBom } from '../../schemes/encoding/json.ts';
import { apiKeyToken, explicitToken } from '../access/authentication.ts';
import { checkHost, checkOrigin, preflightHeaders } from '../access/web-pages.ts';
import type { Capacity } from '../capacity/capacity.ts';
import { COSTS } from '../capacity/costs.ts';
import type { Exchange } from '../exchange.ts';
import { LIFETIME } from '../links.ts';
import { REQUEST_ID, answerPreflight } from '../respond.ts';
import { refuseAmbiguous } from '../transport/ambiguity.ts';
import { PREPAID, readBody } from '../transport/body.ts';
import { type PresignRequest, type UserSigRequest, presign, userSig } from './issue.ts';

const MAX_BODY = 32 * KB;
/** No upstream can have this name. A request is charged under it until its body has named one. */
const API = '(api)';
const PATHS = ['/-/presign', '/-/usersig'];

const expires = { type: ['string', 'integer'], pattern: LIFETIME, minimum: 1 };
const object = (properties: object, required: string[]): object => ({
  type: 'object',
  properties,
  required,
  additionalProperties: false,
});
const PRESIGN = object(
  {
    target: { type: 'string', pattern: '^/[^\\p{Cc}\\p{Cs}]*$' },
    method: { type: 'string', pattern: '^[A-Za-z]{1,20}$' },
    headers: {
      type: 'object',
      maxProperties: 100,
      propertyNames: { pattern: '^[\\w.-]+$' },
      additionalProperties: { type: ['string', 'integer'], pattern: '^[^\\p{Cc}\\p{Cs}]*$' },
    },
    expires,
  },
  ['target'],
);
const USER_SIG = object({ upstream: { type: 'string' }, userId: { type: 'string' }, expires }, [
  'upstream',
  'userId',
]);

const exchanges = new WeakMap<IncomingMessage, Exchange>();
const exchangeOf = ({ raw }: FastifyRequest): Exchange => exchanges.get(raw) as Exchange;

/** The guards that any call passes before its body is read. Gives false when a preflight was answered. */
function guard(exchange: Exchange, { memory }: Capacity): boolean {
  const { request, head, listener, snapshot, cancellation } = exchange;
  exchange.cors = checkOrigin(request.headers, snapshot.config);
  checkHost(request.headers.host, head, listener, snapshot);
  refuseAmbiguous(request, head);
  const preflight = preflightHeaders(head.method, request.headers);
  if (preflight) return (answerPreflight(exchange, preflight), false);
  const token = explicitToken(request.headers) ?? apiKeyToken(head);
  exchange.caller = snapshot.config.runAs ?? snapshot.callers?.authenticate(token);
  if (!PATHS.includes(head.path)) {
    throw new Refusal(
      'unknown_upstream',
      'Countersign has no such route of its own',
      `Use ${PATHS.join(' or ')}`,
    );
  }
  if (head.method !== 'POST') {
    throw new Refusal('method_not_allowed', `${head.path} does not take ${head.method}`, 'Use POST', {
      allow: 'POST',
    });
  }
  if (cancellation.reason) throw cancellation.reason;
  exchange.memory = memory.reserve(
    { caller: exchange.caller?.name ?? '', upstream: API },
    COSTS.call,
    cancellation,
  );
  return true;
}

function asRefusal(error: FastifyError): unknown {
  const [problem] = error.validation ?? [];
  if (!problem) {
    return error.code === 'FST_ERR_CTP_INVALID_MEDIA_TYPE'
      ? badRequest('The Content-Type is malformed', 'Send application/json')
      : error;
  }
  const { instancePath, keyword, params, message = '' } = problem;
  const cause =
    keyword === 'pattern'
      ? 'is malformed'
      : keyword === 'additionalProperties'
        ? `has the unknown member "${printable(String(params.additionalProperty), 20)}"`
        : message;
  return badRequest(
    `${instancePath.split('/')[1] ?? 'The body'} ${cause}`,
    'Send {"target": "/UPSTREAM/path", "method", "headers", "expires"} for a link, or {"upstream", "userId", "expires"} for a UserSig, with expires as seconds or such as "15m"',
  );
}

/** Countersign's own routes, under /-/. `fail` answers the caller for whatever a step threw. */
export async function startApi(
  capacity: Capacity,
  fail: (exchange: Exchange, error: unknown) => void,
): Promise<(exchange: Exchange) => void> {
  const app = Fastify({
    ajv: { customOptions: { coerceTypes: false, removeAdditional: false, allowUnionTypes: true } },
  });
  // JSON whatever its type says, and read within the time limit of any other body.
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', async (request: FastifyRequest): Promise<unknown> => {
    const body = await readBody(exchangeOf(request), MAX_BODY, PREPAID);
    readJsonObject(body);
    return JSON.parse(withoutBom(body).toString());
  });
  app.setErrorHandler((error: FastifyError, request, reply) => {
    reply.hijack();
    fail(exchangeOf(request), asRefusal(error));
  });
  app.addHook('preHandler', (request: FastifyRequest, reply: FastifyReply, done) => {
    const { id, cors } = exchangeOf(request);
    void reply.headers({ ...cors, [REQUEST_ID]: id, 'cache-control': 'no-store' });
    done();
  });
  app.post<{ Body: PresignRequest }>('/-/presign', { schema: { body: PRESIGN } }, (request) =>
    presign(exchangeOf(request), request.body, capacity),
  );
  app.post<{ Body: UserSigRequest }>('/-/usersig', { schema: { body: USER_SIG } }, (request) =>
    userSig(exchangeOf(request), request.body, capacity),
  );
  await app.ready();

  return (exchange) => {
    if (!guard(exchange, capacity)) return;
    exchanges.set(exchange.request, exchange);
    exchange.request.url = exchange.head.path;
    app.routing(exchange.request, exchange.response);
  };
}
