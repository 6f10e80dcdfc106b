// What src/gateway/forwarder.ts takes for granted in @fastify/http-proxy, though the plugin's manual does not say so.
// If one of these fails after an upgrade, the forwarder has to change with it.
import { once } from 'node:events';
import httpProxy from '@fastify/http-proxy';
import Fastify from 'fastify';
import { expect, onTestFinished, test, vi } from 'vitest';
import { open, send } from '../support/client.js';
import { until } from '../support/proxy.js';

const TAG = Symbol('tag');

/** The bare plugin over a dispatcher that is a plain object. `seen` has what the dispatcher and the hooks got. */
async function startPlugin(reply) {
  const seen = { requests: [], responses: [], carried: {} };
  const app = Fastify({ forceCloseConnections: true });
  app.addHttpMethod('POST', { hasBody: false, overrideExisting: true });
  await app.register(httpProxy, {
    upstream: 'http://countersign.invalid',
    proxyPayloads: false,
    retryMethods: [],
    undici: {
      request(options, done) {
        seen.requests.push(options);
        if (reply) done(null, reply);
      },
    },
    handler(request, fastifyReply, destination, options) {
      seen.raw = { request: request.raw, response: fastifyReply.raw };
      fastifyReply.from(destination, options);
    },
    replyOptions: {
      rewriteRequestHeaders: () => ({ [TAG]: seen.carried }),
      onResponse(_, fastifyReply, response) {
        seen.responses.push({ ...response, connection: fastifyReply.getHeader('connection') });
        fastifyReply.removeHeader('connection').send();
      },
    },
  });
  onTestFinished(() => app.close());
  return { seen, url: await app.listen({ host: '127.0.0.1', port: 0 }) };
}

const replyOf = (statusCode = 200) => ({
  statusCode,
  headers: { 'x-vendor': 'v' },
  body: Buffer.from('whole'),
});

test('any object with request(options, callback) serves as the dispatcher, and is called once', async () => {
  const { seen, url } = await startPlugin(replyOf(503));
  expect(await send(url, '/')).toMatchObject({ status: 503, headers: { 'x-vendor': 'v' } });
  expect(seen.requests).toHaveLength(1);
});

test('a symbol among the rewritten request headers reaches the dispatcher', async () => {
  const { seen, url } = await startPlugin(replyOf());
  await send(url, '/');
  expect(seen.requests[0].headers[TAG]).toBe(seen.carried);
});

test("the dispatcher's body reaches onResponse untouched as `stream`, even a Buffer", async () => {
  const reply = replyOf();
  const { seen, url } = await startPlugin(reply);
  await send(url, '/');
  expect(seen.responses[0].stream).toBe(reply.body);
});

test("it neither reads the caller's body nor, without a callback, ever answers", async () => {
  const { seen, url } = await startPlugin();
  vi.useFakeTimers({ toFake: ['setTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
  const answered = send(url, '/', { body: 'mine' });
  await until(() => expect(seen.requests).toHaveLength(1));
  vi.advanceTimersByTime(24 * 3_600_000);
  const { request, response } = seen.raw;
  response.end(`${seen.requests[0].body}|${await request.toArray()}`);
  expect((await answered).text).toBe('|mine');
});

test('it marks a reply to an unfinished upload with a Connection header, which onResponse can take back', async () => {
  const { seen, url } = await startPlugin(replyOf());
  const headers = { 'content-length': 10, connection: 'keep-alive' };
  const request = open(url, '/', { method: 'POST', headers }).on('error', () => {});
  request.write('x');
  const [reply] = await once(request, 'response');
  expect([seen.responses[0].connection, reply.headers.connection]).toEqual(['close', undefined]);
});
