import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { RateLimiter } from '../../../src/gateway/capacity/rate-limiter.ts';
import { Cancellation } from '../../../src/lib/async/cancellation.ts';
import { open } from '../../support/client.js';
import { startBoth, until, withLimits } from '../../support/proxy.js';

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
        () => performance.now() - start,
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
    const alwaysFull = () => async () => 1000;
    expect(await burst({ perSecond: 1, burst: 1, maxWait: 2000 }, 1, alwaysFull).ends()).toEqual([
      'rate_limited',
    ]);
  });
});
