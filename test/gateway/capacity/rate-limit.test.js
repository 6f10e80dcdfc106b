import fc from 'fast-check';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { RateLimiter } from '../../../src/gateway/capacity/rate-limiter.ts';
import { Cancellation } from '../../../src/lib/async/cancellation.ts';
import { holds } from '../../support/arbitraries.js';
import { open } from '../../support/client.js';
import { startBoth, until, withLimits } from '../../support/proxy.js';
import { answerJson, tencentError } from '../../support/vendor.js';

/** One request in some minutes, so that no test waits for a window or races one. */
const SLOW = { perSecond: 0.001, burst: 1 };

describe('over sockets', () => {
  const statuses = async (proxy, targets, headers) => {
    const found = [];
    for (const target of targets) found.push((await proxy.send(target, { headers })).status);
    return found;
  };

  test('past the limit a request is refused with Retry-After, and not sent', async () => {
    const { proxy, vendor } = await startBoth({
      changes: { tc3: { rateLimit: { perSecond: 0.01, burst: 2 } } },
    });
    expect(await statuses(proxy, ['/tc3/?Action=A', '/tc3/?Action=B', '/v1/?Action=A'])).toEqual([
      200, 200, 200,
    ]);
    const reply = await proxy.send('/tc3/?Action=C');
    expect(reply).toMatchObject({
      status: 429,
      error: 'rate_limited',
      text: expect.stringContaining('upstreams.tc3.rateLimit'),
    });
    expect(Number(reply.headers['retry-after'])).toBeGreaterThan(100);
    expect(vendor.received).toHaveLength(3);
  });

  test('each action has its own allowance, in any letter case', async () => {
    const { proxy } = await startBoth({ changes: { tc3: { rateLimit: { ...SLOW, per: 'action' } } } });
    expect(await statuses(proxy, ['/tc3/?Action=A', '/tc3/?Action=B', '/tc3/?Action=a'])).toEqual([
      200, 200, 429,
    ]);
  });

  test("a caller's limit spans upstreams, and what it refuses or denies costs the others nothing", async () => {
    const allow = { '*': 'A' };
    const callers = { a: { token: 'a', allow, rateLimit: SLOW }, b: { token: 'b', allow } };
    const { proxy } = await startBoth({ callers, changes: { tc3: { rateLimit: SLOW } } });
    expect(
      await statuses(proxy, ['/v1/?Action=A', '/tc3/?Action=A'], { 'x-countersign-token': 'a' }),
    ).toEqual([200, 429]);
    expect(
      await statuses(proxy, ['/tc3/?Action=B', '/tc3/?Action=A'], { 'x-countersign-token': 'b' }),
    ).toEqual([403, 200]);
  });

  test('a changed limit applies at once, to those who wait too, and remembers what was sent', async () => {
    const { proxy, config, vendor } = await startBoth({
      changes: { tc3: { rateLimit: { ...SLOW, maxWait: '1h' } } },
    });
    const limit = (rateLimit) =>
      proxy.reloadWith({ upstreams: { tc3: { ...config.upstreams.tc3, rateLimit } } });
    await proxy.send('/tc3/?Action=A');
    const waiting = proxy.send('/tc3/?Action=A');
    await until(async () =>
      expect([vendor.received.length, await proxy.metric('requests_in_flight')]).toEqual([1, 1]),
    );
    limit({ ...SLOW, burst: 3 });
    expect((await waiting).status).toBe(200);
    expect(await statuses(proxy, ['/tc3/?Action=A', '/tc3/?Action=A'])).toEqual([200, 429]);
  });

  test("a resend counts, and without room for it the caller gets the vendor's answer", async () => {
    const { proxy, vendor } = await startBoth({
      changes: { tc3: { rateLimit: { ...SLOW, burst: 2 }, retry: { throttled: 5 } } },
      vendor: { answer: (response) => answerJson(response, tencentError('RequestLimitExceeded')) },
    });
    expect(await proxy.lineOf(await proxy.send('/tc3/?Action=A'))).toMatchObject({
      outcome: 'throttled',
      attempts: 2,
    });
    expect([(await proxy.send('/tc3/?Action=A')).status, vendor.received.length]).toEqual([429, 2]);
  });

  test.each([
    { perSecond: 1e9, burst: 1 },
    { perSecond: 1e9, burst: 1e9 },
    { perSecond: 0.0001, burst: 200 },
  ])('the extreme limit %j serves', async (rateLimit) => {
    const { proxy } = await startBoth({ changes: { tc3: { rateLimit } } });
    expect(await statuses(proxy, ['/tc3/?Action=A', '/tc3/?Action=A'])).toEqual([200, 200]);
  });

  test('a request is signed after its wait, and one whose caller has left is never sent', async () => {
    const { proxy, vendor } = await startBoth({
      changes: { tc3: { rateLimit: { perSecond: 0.5, maxWait: '10s' } } },
    });
    const startedAt = Math.floor(Date.now() / 1000);
    await proxy.send('/tc3/?Action=First');
    const leaver = open(proxy.url, '/tc3/?Action=Left')
      .on('error', () => {})
      .end();
    await until(async () => expect(await proxy.metric('requests_in_flight')).toBe(1));
    leaver.destroy();
    await proxy.send('/tc3/?Action=Second');
    expect(vendor.received.map(({ headers }) => headers['x-tc-action'])).toEqual(['First', 'Second']);
    expect(vendor.received[1].headers['x-tc-timestamp'] - startedAt).toBeGreaterThanOrEqual(2);
  });
});

describe('on a simulated clock', () => {
  beforeEach(() => void vi.useFakeTimers());
  afterEach(() => void vi.useRealTimers());

  /** Sends `count` at once. Each ends as the time of its admission, or as its error. */
  function burst(limit, count, shared) {
    const limiter = new RateLimiter('upstreams.x', limit, shared);
    const start = performance.now();
    const cancellations = Array.from({ length: count }, () => new Cancellation());
    const admit = (cancellation) =>
      limiter.admit('x', 'A', cancellation).then(
        (permit) => (permit(), performance.now() - start),
        (error) => error.code ?? error.message,
      );
    const ends = Promise.all(cancellations.map(admit));
    return { cancellations, ends: async () => (await vi.advanceTimersByTimeAsync(60_000), ends) };
  }

  test('maxWait smooths a burst in order, and refuses at once what it cannot reach', async () => {
    const ends = await burst({ perSecond: 20, burst: 20, maxWait: 2000 }, 65).ends();
    expect(ends).toEqual(
      [0, 1000, 2000].flatMap((time) => Array(20).fill(time)).concat(Array(5).fill('rate_limited')),
    );
  });

  test('no span has more than burst, whenever requests come and however long each takes to go out', async () => {
    const requests = fc.array(fc.tuple(fc.nat(400), fc.constantFrom(0, 0, 0, 30, 1500)), {
      minLength: 20,
      maxLength: 60,
    });
    await holds(
      fc.asyncProperty(
        requests,
        fc.integer({ min: 1, max: 5 }),
        fc.constantFrom(0, 3000),
        async (plan, burst, maxWait) => {
          const limiter = new RateLimiter('upstreams.x', { perSecond: burst, burst, maxWait });
          const sent = [];
          for (const [gap, dialling] of plan) {
            await vi.advanceTimersByTimeAsync(gap);
            limiter.admit('x', 'A', new Cancellation()).then(
              (permit) => setTimeout(() => (permit(), sent.push(performance.now())), dialling),
              () => {},
            );
          }
          await vi.advanceTimersByTimeAsync(10_000);
          expect(sent.length).toBeGreaterThanOrEqual(burst);
          expect(sent.slice(burst).filter((time, n) => time - sent[n] < 1000)).toEqual([]);
        },
      ),
      30,
    );
  });

  test('a large burst is exact too, and the operations that are counted are bounded', async () => {
    withLimits({ countedOperations: 2 });
    const limiter = new RateLimiter('upstreams.x', {
      perSecond: 3000,
      burst: 3000,
      per: 'action',
      maxWait: 0,
    });
    const admit = (action) =>
      limiter.admit('x', action, new Cancellation()).then(
        (permit) => (permit(), 1),
        () => 0,
      );
    const admitted = async (actions) => (await Promise.all(actions.map(admit))).filter(Boolean).length;
    expect([await admitted(Array(3100).fill('A')), await admitted(['B', 'C'])]).toEqual([3000, 1]);
    await vi.advanceTimersByTimeAsync(1000);
    expect([await admitted(['C']), await admitted(Array(3100).fill('A'))]).toEqual([1, 3000]);
  });

  test('a burst of 1 paces requests evenly', async () => {
    expect(await burst({ perSecond: 20, burst: 1, maxWait: 1000 }, 4).ends()).toEqual([0, 50, 100, 150]);
  });

  test('a caller that leaves gives its place to the next', async () => {
    const { cancellations, ends } = burst({ perSecond: 1, burst: 1, maxWait: 5000 }, 3);
    await vi.advanceTimersByTimeAsync(10);
    cancellations[1].cancel(new Error('left'));
    expect(await ends()).toEqual([0, 'left', 1000]);
  });

  test('the queue is bounded whatever maxWait is', async () => {
    withLimits({ queuedRequests: 2 });
    expect(await burst({ perSecond: 1, burst: 1, maxWait: 50_000 }, 4).ends()).toEqual([
      0,
      1000,
      2000,
      'rate_limited',
    ]);
  });

  test('a request gives up when other replicas take every window', async () => {
    const alwaysFull = async () => 1000;
    expect(await burst({ perSecond: 1, burst: 1, maxWait: 2000 }, 1, alwaysFull).ends()).toEqual([
      'rate_limited',
    ]);
  });
});
