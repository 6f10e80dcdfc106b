import { hash, randomBytes } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { COSTS, costOfHead } from '../../../src/gateway/capacity/costs.ts';
import { MemoryBudget } from '../../../src/gateway/capacity/memory-budget.ts';
import { Cancellation } from '../../../src/lib/async/cancellation.ts';
import { FORM_TYPE, JSON_TYPE, dial, dialMany, headOf, raw } from '../../support/client.js';
import { load } from '../../support/config.js';
import { startBoth, startProxy, until, withLimits } from '../../support/proxy.js';
import { CALLS, answerJson, startVendor, upstreamAt } from '../../support/vendor.js';

const [KB, MB] = [2 ** 10, 2 ** 20];
const as = (token) => ({ 'x-countersign-token': token });
const CALLERS = {
  hog: { token: 'hog', allow: { '*': '*' } },
  other: { token: 'other', allow: { '*': '*' } },
  nobody: { token: 'nobody' },
};
const post = (length, headers) =>
  headOf('POST /tc3/?Action=Run', { ...JSON_TYPE, 'content-length': length, ...headers });
const stallsOn =
  (host) =>
  (response, { headers }) =>
    headers.host.startsWith(host) || answerJson(response, {});
const refused = (wires) => wires.filter(({ text }) => text.includes('x-countersign-error: overloaded'));
const settled = (wires, vendor) =>
  until(() => expect(refused(wires).length + vendor.received.length).toBe(wires.length));
const callAs = (proxy, token, [target, options]) =>
  proxy.send(target, { ...options, headers: { ...options?.headers, ...as(token) } });

describe('calls in flight', () => {
  test('count against the budget, all of which a lone upstream may use', async () => {
    const vendor = await startVendor({ answer: () => {} });
    const proxy = await startProxy({
      maxBufferedBytes: '16MB',
      upstreams: { tc3: upstreamAt(vendor.port, 'tc3') },
    });
    const wires = await dialMany(proxy.url, 220, post(2), '{}');
    await settled(wires, vendor);
    expect(refused(wires)[0].text).toMatch(/retry-after: 1[^]*did not run.+maxBufferedBytes/);
    expect(vendor.received.length).toBeGreaterThan(160);
    expect((await proxy.metric('buffered_bytes')) / MB).toBeCloseTo(15.95, 1);
    for (const { socket } of wires) socket.destroy();
    await until(async () => expect(await proxy.metric('buffered_bytes')).toBe(0));
  });

  test('number 2,000 by default, even beside other upstreams and callers', () => {
    const budget = new MemoryBudget(Infinity);
    budget.configure(
      load({ upstreams: { a: upstreamAt(1, 'tc3'), b: upstreamAt(1, 'tc3') }, callers: CALLERS }),
    );
    const head = Array(32).fill('a header or its value, thirty');
    const admit = () =>
      budget.reserve(
        { caller: 'hog', upstream: 'a' },
        COSTS.call + costOfHead('/a/', head),
        new Cancellation(),
      );
    for (let n = 0; n < 2000; n++) admit().take(KB);
    expect(budget.used).toBeGreaterThan(2000 * 80 * KB);
  });

  test('cost more for a head with many parameters', async () => {
    const { proxy, vendor } = await startBoth({ maxBufferedBytes: '16MB', vendor: { answer: () => {} } });
    await settled(
      await dialMany(proxy.url, 5, headOf(`GET /volc/?Action=Run${'&a'.repeat(25_000)}`)),
      vendor,
    );
    expect(vendor.received).toHaveLength(2);
  });
});

describe('nobody is starved', () => {
  const start = (settings) =>
    startBoth({
      maxBufferedBytes: '16MB',
      callers: CALLERS,
      vendor: { answer: stallsOn('tc3') },
      ...settings,
    });
  const large = ['/volc/?Action=Run', { headers: JSON_TYPE, body: Buffer.alloc(2 * MB) }];

  test.each([
    ['nobody', CALLERS],
    ['hog', CALLERS],
    ['anyone', undefined],
  ])('by lengths that %s only declares', async (token, callers) => {
    const { proxy } = await start({ callers });
    await dialMany(proxy.url, 16, post(8 * MB, as(token)), '{');
    await until(async () => expect(await proxy.metric('requests_in_flight')).toBe(16));
    expect(await proxy.metric('buffered_bytes')).toBeLessThan(2 * MB);
    expect((await callAs(proxy, 'other', large)).status).toBe(200);
  });

  test('by a stalled vendor: not its caller on another upstream, nor another caller on that one', async () => {
    const { proxy, vendor } = await start();
    const wires = await dialMany(proxy.url, 200, post(2, as('hog')), '{}');
    await settled(wires, vendor);
    expect(refused(wires)[0].text).toContain('their share');
    expect((await callAs(proxy, 'hog', large)).status).toBe(200);
    vendor.answer = undefined;
    expect((await callAs(proxy, 'other', CALLS.tc3)).echo).toBeDefined();
  });

  test('by many callers of one stalled vendor', async () => {
    const tokens = ['a', 'b', 'c', 'd', 'e', 'f'];
    const { proxy, vendor } = await start({
      callers: Object.fromEntries(tokens.map((token) => [token, { token, allow: { '*': '*' } }])),
    });
    const wires = [];
    for (const token of tokens) {
      wires.push(...(await dialMany(proxy.url, token === 'a' ? 160 : 35, post(2, as(token)), '{}')));
      await settled(wires, vendor);
    }
    const replies = await Promise.all([1, 2, 3].map(() => callAs(proxy, 'f', CALLS.volc)));
    expect(replies.map(({ status }) => status)).toEqual([200, 200, 200]);
  });

  test('by uploads that have stalled, even those of the same caller', async () => {
    withLimits({ stalledUpload: { bytes: 16 * KB, ms: 50 } });
    const { proxy, vendor } = await start({ callers: undefined });
    const [stalled] = await dialMany(proxy.url, 1, post(10 * MB), Buffer.alloc(2 * MB));
    await until(async () => expect(await proxy.metric('buffered_bytes')).toBeGreaterThan(10 * MB));
    const bigger = ['/volc/?Action=Run', { headers: JSON_TYPE, body: Buffer.alloc(8 * MB) }];
    await until(async () => expect((await proxy.send(...bigger)).status).toBe(200));
    await until(() => expect(stalled.text).toMatch(/^HTTP\/1.1 503[^]*slow to arrive/));
    expect(vendor.received).toHaveLength(1);
  });

  test('by unfinished forms without a token', async () => {
    const { proxy } = await start();
    const wires = await dialMany(
      proxy.url,
      8,
      headOf('POST /v1/', { ...FORM_TYPE, 'content-length': 1e6 }),
      Buffer.alloc(999_999),
    );
    await until(() => expect(refused(wires).length).toBeGreaterThanOrEqual(4));
    expect(await proxy.metric('buffered_bytes')).toBeLessThanOrEqual(4 * MB);
    const body = `Action=Run&a=${'x'.repeat(900_000)}&SecretId=other`;
    expect((await proxy.send('/v1/', { headers: FORM_TYPE, body })).status).toBe(200);
  });

  test('by replies that nobody reads, which are cut when there is no room to wait', async () => {
    const chunk = Buffer.alloc(MB);
    async function answer(response, { method }) {
      while (method === 'GET' && !response.destroyed) {
        await new Promise((resolve) => response.write(chunk, () => setImmediate(resolve)));
      }
      response.end();
    }
    const { proxy } = await start({ vendor: { answer } });
    const wires = await dialMany(proxy.url, 60);
    for (const { socket } of wires) socket.pause().write(headOf('GET /cos/big', as('hog')));
    await proxy.logged({ outcome: 'failed', status: 200, reason: expect.stringContaining('slow to read') });
    expect(await proxy.metric('buffered_bytes')).toBeLessThan(14 * MB);
    expect((await callAs(proxy, 'other', CALLS.cos)).status).toBe(200);
  });
});

describe('parsing', () => {
  test.each([
    ['/xg/v2/a', FORM_TYPE, `a=${'x'.repeat(7 * MB)}`],
    ['/xg/v2/a', FORM_TYPE, Array.from({ length: 60_000 }, (_, n) => n).join('&')],
    ['/aes/a', JSON_TYPE, `{"a":"${'x'.repeat(9 * MB)}"}`],
  ])('for %s is charged to the budget', async (target, headers, body) => {
    const { proxy } = await startBoth({
      maxBufferedBytes: '16MB',
      vendor: { answer: (response) => response.end() },
    });
    expect(await proxy.send(target, { headers, body })).toMatchObject({
      error: 'overloaded',
      text: expect.stringContaining('too large even alone'),
    });
    expect((await proxy.send('/volc/?Action=Run', { headers: JSON_TYPE, body })).status).toBe(200);
  });

  test.each([
    '/xg/v2/a',
    '/aes/a',
    '/tc3/?Action=Run',
    '/volc/?Action=Run',
    '/v1/?Action=Run',
    '/v1/',
    '/tpns/a',
    '/device/a',
  ])('is not done, nor the body read, for a caller that may not use %s', async (target) => {
    const { proxy } = await startBoth({ callers: CALLERS });
    const lines = [
      `POST ${target} HTTP/1.1`,
      'Host: x',
      'X-Countersign-Token: nobody',
      'Content-Length: 900000',
      'Expect: 100-continue',
    ];
    expect(await raw(proxy.url, lines)).toMatch(/^HTTP\/1.1 403 [^]*callers.nobody.allow/);
  });

  test('a body may be as large as the whole budget, and goes in one piece however it came', async () => {
    const { proxy } = await startBoth({ maxBufferedBytes: '3MB' });
    const body = randomBytes(3 * MB);
    const { echo } = await proxy.send('/volc/?Action=Run', {
      headers: { 'content-type': 'application/octet-stream' },
      body,
    });
    expect(echo.bodySha256).toBe(hash('sha256', body));
    const wire = await dial(proxy.url);
    wire.socket.write(
      `${headOf('POST /volc/?Action=Run', { 'content-type': 'text/plain', 'transfer-encoding': 'chunked' })}${'1\r\nx\r\n'.repeat(9000)}0\r\n\r\n`,
    );
    await until(() => expect(wire.text).toContain('"bodyBytes":9000'));
  });
});

describe('connections without a call', () => {
  test.each([
    ['heads that never end', 250, `GET /${'x'.repeat(60_000)}`],
    ['pipelined requests', 12, headOf('GET /tc3/?Action=Run', { x: 'x'.repeat(4000) }).repeat(200)],
  ])('are closed when %s fill the memory, and light ones are kept', async (_, count, bytes) => {
    const { proxy } = await startBoth({ maxBufferedBytes: '1MB', vendor: { answer: stallsOn('tc3') } });
    const light = await dial(proxy.url);
    await dialMany(proxy.url, count, bytes);
    await until(async () => expect(await proxy.metric('connections_shed_total')).toBeGreaterThan(count / 2));
    light.socket.write(headOf('GET /volc/?Action=Run'));
    await until(() => expect(light.text).toMatch(/^HTTP\/1.1 200/));
  });

  test('a request with over 1,000 headers is refused', async () => {
    const { proxy } = await startBoth();
    const lines = (count) => [
      'GET /volc/?Action=Run HTTP/1.1',
      'Host: localhost',
      ...Array.from({ length: count }, (_, n) => `x-${n}: 1`),
    ];
    expect(await raw(proxy.url, lines(1100))).toMatch(/^HTTP\/1.1 413[^]*over 1000 headers/);
    expect(await raw(proxy.url, lines(900))).toMatch(/^HTTP\/1.1 200/);
  });
});
