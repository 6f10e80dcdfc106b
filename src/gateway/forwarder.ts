import { type IncomingMessage, METHODS } from 'node:http';
import { Readable } from 'node:stream';
import httpProxy, { type FastifyHttpProxyOptions } from '@fastify/http-proxy';
import Fastify, { type FastifyReply, type FastifyRequest } from 'fastify';
import { batched } from '../lib/async/batch.ts';
import type { ReplyHeaders } from '../lib/http/headers.ts';
import type { Reply } from '../upstream/attempt.ts';
import type { Call } from '../upstream/call.ts';
import { deliver } from '../upstream/deliver.ts';
import type { Exchange } from './exchange.ts';
import { relayedHeaders } from './respond.ts';
import { NO_BODY, discardBody } from './transport/body.ts';

const EXCHANGE = Symbol('exchange');

interface Carrier {
  [EXCHANGE]: Exchange;
}

const exchangeOf = ({ raw }: { raw: unknown }): Exchange => (raw as Carrier)[EXCHANGE];

interface Delivered {
  readonly exchange: Exchange;
  readonly reply: Reply;
  /** The plugin's callback, which relays the reply. */
  readonly done: (error: null, reply: Reply) => void;
}

export interface ForwarderSteps {
  admit(exchange: Exchange): Promise<Call | undefined>;
  /** Answers the caller for whatever a step threw. */
  fail(exchange: Exchange, error: unknown): void;
}

/** Without a length, an HTTP/1.0 caller takes an orderly close for the end of the reply. */
function resetIfCut(body: Readable, { socket, httpVersion }: IncomingMessage): void {
  if (httpVersion !== '1.0' || 'encrypted' in socket) return;
  if (body.errored) socket.resetAndDestroy();
  else body.once('error', () => socket.resetAndDestroy());
}

function relay(
  request: FastifyRequest,
  reply: FastifyReply,
  { stream: body }: { stream: Reply['body'] },
): void {
  const { raw } = request;
  if (!raw.complete && exchangeOf(request).head.bodyLength > 0) {
    // The plugin would close at once, and a caller that is still uploading would lose the reply.
    if (reply.raw.shouldKeepAlive) reply.removeHeader('connection');
    reply.raw.once('finish', () => raw.complete || discardBody(raw));
  }
  if (!Buffer.isBuffer(body)) {
    resetIfCut(body, raw);
    void reply.send(body);
    // Sends the headers now. flushHeaders would encode their bytes as UTF-8 a second time.
    reply.raw.write(NO_BODY);
  } else if (body.length === 0) {
    void reply.send();
  } else {
    // Fastify gives a Buffer a content type of its own, unless it has a well-formed one.
    const typed = /^[\w.+-]+\/[\w.+-]+(;|$)/.test(String(reply.getHeader('content-type')));
    void reply.send(typed ? body : Readable.from([body]));
  }
}

/**
 * The one module that touches @fastify/http-proxy, which hands each call to `dispatcher` and relays
 * its reply. The plugin's own URL and header rewriting would change bytes after they were authorized,
 * so it is shown one constant URL, and the real request is signed and sent beneath it.
 *
 * That leans on behaviour that the plugin does not document. test/gateway/proxy-plugin.test.js pins it.
 */
export async function startForwarder(steps: ForwarderSteps): Promise<(exchange: Exchange) => void> {
  const handOver = batched(({ exchange, reply, done }: Delivered) => {
    try {
      if (!exchange.response.destroyed) done(null, reply);
    } catch (error) {
      steps.fail(exchange, error);
    }
  });
  const dispatcher = {
    request({ headers }: { headers: Carrier }, done: Delivered['done']): void {
      const exchange = headers[EXCHANGE];
      deliver(exchange.call as Call).then(
        (reply) => handOver({ exchange, reply, done }),
        (error: unknown) => steps.fail(exchange, error),
      );
    },
  };

  const options = {
    upstream: 'http://countersign.invalid',
    routes: ['/'],
    httpMethods: METHODS,
    undici: dispatcher,
    proxyPayloads: false,
    internalRewriteLocationHeader: false,
    disableRequestLogging: true,
    // By default the plugin repeats a GET that got a 503, ten times and with the same signature.
    retryMethods: [],
    replyOptions: {
      rewriteRequestHeaders: (request: FastifyRequest): Carrier => ({ [EXCHANGE]: exchangeOf(request) }),
      rewriteHeaders: (headers: ReplyHeaders, request: FastifyRequest) =>
        relayedHeaders(headers, exchangeOf(request)),
      onResponse: relay,
    },
    handler(request: FastifyRequest, reply: FastifyReply, destination: string, replyOptions: object): void {
      const exchange = exchangeOf(request);
      steps
        .admit(exchange)
        .then((call) => {
          exchange.call = call;
          if (call) void reply.from(destination, replyOptions);
        })
        .catch((error: unknown) => steps.fail(exchange, error));
    },
  };

  const app = Fastify({ rewriteUrl: () => '/', exposeHeadRoutes: false });
  // Bodies stay bytes: Fastify parses none, and judges no content type.
  for (const method of METHODS) app.addHttpMethod(method, { hasBody: false, overrideExisting: true });
  // The plugin's types expect undici's own reply objects, where `dispatcher` gives it a `Reply`.
  await app.register(httpProxy, options as unknown as FastifyHttpProxyOptions);
  await app.ready();

  return batched((exchange) => {
    (exchange.request as IncomingMessage & Carrier)[EXCHANGE] = exchange;
    app.routing(exchange.request, exchange.response);
  });
}
