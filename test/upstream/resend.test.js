import { brotliCompressSync, deflateSync, gzipSync } from 'node:zlib';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { startBoth } from '../support/proxy.js';
import { CALLS, answerJson, tencentError } from '../support/vendor.js';

const MINUTE = 60_000;
const largeUpload = (name) => [`/${name}/a`, { method: 'PUT', body: Buffer.alloc(64 * 1024 + 1) }];
const dateIn = (ms) => ({ date: new Date(Date.now() + ms).toUTCString() });
const lineFor = async (proxy, call) => proxy.lineOf(await proxy.send(...call));

/** Answers the first requests so, and the rest as the sandbox would. */
const firstAnswers =
  (...answers) =>
  (response, _, verify) =>
    answers.length > 0 ? answers.shift()(response) : verify();

describe('a wrong clock', () => {
  test.each(['tc3', 'v1', 'xg', 'volc', 'volcq', 'device', 'cos', 'tos'])(
    'on %s costs one resend, and after that nothing',
    async (name) => {
      const { proxy, vendor } = await startBoth();
      vendor.clockAhead = 17 * MINUTE;
      expect(await lineFor(proxy, CALLS[name])).toMatchObject({ outcome: 'ok', attempts: 2 });
      expect(await lineFor(proxy, CALLS[name])).toMatchObject({ outcome: 'ok', attempts: 1 });
      expect(await proxy.metric('clock_skew_seconds', { upstream: name })).toBeCloseTo(1020, -1);
      await proxy.logged({ level: 'warn', upstream: name, offsetSeconds: expect.closeTo(1020, -1) });
    },
  );

  test.each(['cos', 'tos'])(
    'fails a large upload to %s, which is not resent, and the next is right',
    async (name) => {
      const { proxy, vendor } = await startBoth();
      vendor.clockAhead = 60 * MINUTE;
      expect(await lineFor(proxy, largeUpload(name))).toMatchObject({ outcome: 'auth_error', attempts: 1 });
      expect(await lineFor(proxy, largeUpload(name))).toMatchObject({ outcome: 'ok', attempts: 1 });
    },
  );

  test.each(['cos', 'tos'])('is corrected by the bare 403 that %s gives a HEAD', async (name) => {
    const { proxy, vendor } = await startBoth();
    vendor.clockAhead = 20 * MINUTE;
    expect(await lineFor(proxy, [`/${name}/`, { method: 'HEAD' }])).toMatchObject({
      outcome: 'ok',
      attempts: 2,
    });
  });

  test('is not what a bare 403 means when the clocks agree', async () => {
    const { proxy } = await startBoth({ vendor: { answer: (response) => response.writeHead(403).end() } });
    expect(await lineFor(proxy, ['/cos/a', { method: 'HEAD' }])).toMatchObject({
      outcome: 'vendor_error',
      attempts: 1,
    });
  });

  test('that is then fixed needs no second refusal', async () => {
    const { proxy, vendor } = await startBoth();
    const realNow = Date.now;
    const slowClock = vi.spyOn(Date, 'now').mockImplementation(() => realNow() - 8 * 60 * MINUTE);
    onTestFinished(() => slowClock.mockRestore());
    vendor.clockAhead = 8 * 60 * MINUTE;
    expect(await lineFor(proxy, CALLS.tc3)).toMatchObject({ outcome: 'ok', attempts: 2 });
    slowClock.mockRestore();
    vendor.clockAhead = 0;
    expect(await lineFor(proxy, CALLS.tc3)).toMatchObject({ outcome: 'ok', attempts: 1 });
    await proxy.logged({ msg: expect.stringContaining('agrees') });
  });

  test.each([
    ['with correctClock off', { correctClock: false }, 17 * MINUTE, /10\d\ds behind.+correctClock is off/],
    ['by more than a day', {}, -25 * 60 * MINUTE, /ahead of.+too far to correct/],
  ])("%s is relayed as the vendor's refusal, and explained", async (_, changes, ahead, cause) => {
    const { proxy, vendor } = await startBoth({ changes: { tc3: changes } });
    vendor.clockAhead = ahead;
    const reply = await proxy.send(...CALLS.tc3);
    expect(reply).toMatchObject({
      status: 200,
      error: undefined,
      json: { Response: { Error: { Code: 'AuthFailure.SignatureExpire' } } },
    });
    expect(await proxy.lineOf(reply)).toMatchObject({
      outcome: 'auth_error',
      attempts: 1,
      likelyCause: expect.stringMatching(cause),
    });
  });

  test('is warned about, once, before it matters', async () => {
    const { proxy, vendor } = await startBoth();
    vendor.clockAhead = -2 * MINUTE;
    for (let i = 0; i < 3; i++) {
      expect(await lineFor(proxy, CALLS.tc3)).toMatchObject({ outcome: 'ok', attempts: 1 });
    }
    expect(proxy.logs.filter(({ level }) => level === 'warn')).toMatchObject([
      { skewSeconds: expect.closeTo(-120, -1) },
    ]);
  });

  test('is not inferred from one odd Date, on a success or on a refusal', async () => {
    const expired = (headers) => (response) =>
      answerJson(response, tencentError('AuthFailure.SignatureExpire'), 200, headers);
    const answer = firstAnswers(
      (response) => answerJson(response, {}, 200, dateIn(60 * MINUTE)),
      expired({ date: 'soon' }),
      expired(dateIn(0)),
      expired(dateIn(60 * MINUTE)),
    );
    const { proxy } = await startBoth({ vendor: { answer } });
    const lines = [];
    for (let i = 0; i < 5; i++) lines.push(await lineFor(proxy, CALLS.tc3));
    expect(lines.map(({ outcome, attempts }) => `${outcome} ${attempts}`)).toEqual([
      'ok 1',
      'auth_error 1',
      'auth_error 1',
      'auth_error 2',
      'ok 1',
    ]);
  });
});

describe('a throttled call', () => {
  const throttle = (response) => answerJson(response, tencentError('RequestLimitExceeded'));
  const start = (answer, changes) =>
    startBoth({ changes: { v1: { retry: { throttled: 2 }, ...changes } }, vendor: { answer } });

  test('is not resent by default', async () => {
    const { proxy } = await start(throttle, { retry: undefined });
    expect(await lineFor(proxy, CALLS.v1)).toMatchObject({
      outcome: 'throttled',
      attempts: 1,
      vendorCode: 'RequestLimitExceeded',
    });
  });

  test('is resent as often as retry.throttled says, each time with a new nonce and signature', async () => {
    const { proxy, vendor } = await start(throttle);
    expect(await lineFor(proxy, CALLS.v1)).toMatchObject({ outcome: 'throttled', attempts: 3 });
    for (const name of ['Nonce', 'Signature']) {
      expect(
        new Set(vendor.received.map(({ url }) => new URL(url, vendor.url).searchParams.get(name))).size,
      ).toBe(3);
    }
    expect(await proxy.metric('resends_total', { upstream: 'v1' })).toBe(2);
  });

  test.each([
    ['seconds', () => ({ 'retry-after': '2' })],
    ['a date', () => ({ ...dateIn(-10_000), 'retry-after': dateIn(-8000).date })],
  ])('waits for a Retry-After in %s', async (_, headers) => {
    const { proxy, vendor } = await start(
      firstAnswers((response) => response.writeHead(503, headers()).end()),
    );
    expect(await lineFor(proxy, CALLS.v1)).toMatchObject({ outcome: 'ok', attempts: 2 });
    const [first, second] = vendor.received.map(({ url }) => Number(/Timestamp=(\d+)/.exec(url)[1]));
    expect(second - first).toBeGreaterThanOrEqual(2);
  });

  test("gets the vendor's answer when the wait would pass the deadline", async () => {
    const { proxy } = await start((response) => response.writeHead(429, { 'retry-after': '120' }).end());
    expect(await lineFor(proxy, CALLS.v1)).toMatchObject({ status: 429, outcome: 'throttled', attempts: 1 });
  });

  test('shares one deadline with its resends, however slowly each refusal comes', async () => {
    const slowly = (response) =>
      setTimeout(() => {
        response.writeHead(429, { 'content-length': 2 }).write('{');
        setTimeout(() => response.end('}'), 5);
      }, 600);
    const { proxy } = await start(slowly, { timeout: '1s', retry: { throttled: 20 } });
    expect((await lineFor(proxy, CALLS.v1)).attempts).toBeLessThanOrEqual(2);
  });

  test('is told from one that may have run', async () => {
    const { proxy } = await start(
      firstAnswers(
        ...['InternalError', 'RequestLimitExceeded.RepeatRequest'].map(
          (code) => (response) => answerJson(response, tencentError(code)),
        ),
        (response) => response.writeHead(503).end(),
      ),
    );
    for (let i = 0; i < 3; i++) {
      expect(await lineFor(proxy, CALLS.v1)).toMatchObject({ outcome: 'vendor_error', attempts: 1 });
    }
  });

  test.each([
    ['bearer', {}],
    ['basic', {}],
    ['cos', {}],
    ['tos', { 'transfer-encoding': 'chunked' }],
  ])('is resent with its small body under %s, with %j', async (name, headers) => {
    const { proxy, vendor } = await startBoth({
      changes: { [name]: { retry: { throttled: 2 } } },
      vendor: { answer: (response) => response.writeHead(429).end() },
    });
    expect(await lineFor(proxy, [`/${name}/a`, { body: '{}', headers }])).toMatchObject({ attempts: 3 });
    expect(vendor.received.map(({ body }) => String(body))).toEqual(['{}', '{}', '{}']);
  });

  test('is never a large upload', async () => {
    const { proxy } = await startBoth({
      changes: { cos: { retry: { throttled: 1 } } },
      vendor: { answer: (response) => response.writeHead(429).end() },
    });
    expect(await lineFor(proxy, largeUpload('cos'))).toMatchObject({ outcome: 'throttled', attempts: 1 });
    expect(await lineFor(proxy, ['/cos/a'])).toMatchObject({ outcome: 'throttled', attempts: 2 });
  });
});

describe('a reply is judged without a byte of it changing', () => {
  const error = JSON.stringify(tencentError('AuthFailure.SignatureFailure'));
  const huge = error.replace('"no"', `"${'x'.repeat(20_000_000)}"`);

  test.each([
    ['gzip', gzipSync(error)],
    ['deflate', deflateSync(error)],
    ['br', brotliCompressSync(error)],
    ['gzip', gzipSync(huge)],
    ['identity', Buffer.from(huge)],
  ])('in %s', async (coding, bytes) => {
    const { proxy } = await startBoth({
      vendor: { answer: (response) => response.writeHead(200, { 'content-encoding': coding }).end(bytes) },
    });
    const reply = await proxy.send(...CALLS.tc3);
    expect(reply.bytes.equals(bytes)).toBe(true);
    expect(await proxy.lineOf(reply)).toMatchObject({
      outcome: 'auth_error',
      vendorCode: 'AuthFailure.SignatureFailure',
    });
  });

  test('when it comes slowly, and when its request id stands far behind', async () => {
    const slowly = (response) => {
      response.write(error.slice(0, 20));
      setTimeout(() => response.end(error.slice(20)), 150);
    };
    const long = (response) =>
      answerJson(response, { Response: { Data: 'x'.repeat(500_000), RequestId: 'last' } });
    const { proxy } = await startBoth({ vendor: { answer: firstAnswers(slowly, long) } });
    expect(await lineFor(proxy, CALLS.tc3)).toMatchObject({
      outcome: 'auth_error',
      vendorRequestId: 'vendor-id-1',
    });
    expect(await lineFor(proxy, CALLS.tc3)).toMatchObject({ outcome: 'ok', vendorRequestId: 'last' });
  });

  test('and is not asked for in a coding that cannot be read', async () => {
    const { proxy, vendor } = await startBoth();
    await proxy.send('/v1/?Action=A', { headers: { 'accept-encoding': 'zstd, gzip, br' } });
    expect(vendor.received[0].headers['accept-encoding']).toBe('gzip, br');
  });
});
