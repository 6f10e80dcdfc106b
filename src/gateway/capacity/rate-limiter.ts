import { createRequire } from 'node:module';
import type * as flexible from 'rate-limiter-flexible';
import type { RateLimit } from '../../config/config.ts';
import type { Cancellation } from '../../lib/async/cancellation.ts';
import { Refusal } from '../../lib/http/refusal.ts';
import { LIMITS } from '../transport/fixed-limits.ts';

const require = createRequire(import.meta.url);

export interface Window {
  readonly keyPrefix: string;
  readonly points: number;
  /** Seconds. */
  readonly duration: number;
}

/** Takes one request's worth of an allowance. Resolves to 0, or to the milliseconds until there is more. */
export type Take = (key: string) => Promise<number>;

/** Counters that replicas share. `local` is what to use when they cannot be reached. */
export type SharedCounters = (window: Window, local: Take) => Take;

/** rate-limiter-flexible rejects with an Error when its store fails, and with a result when the limit is hit. */
export function waitFrom(rejection: unknown): number {
  if (rejection instanceof Error) throw rejection;
  return Math.max(1, (rejection as flexible.RateLimiterRes).msBeforeNext);
}

function localCounters(window: Window): Take {
  // Loaded with the first limit, which may come in a reload.
  const { RateLimiterMemory } = require('rate-limiter-flexible') as typeof flexible;
  const counters = new RateLimiterMemory(window);
  return (key) => counters.consume(key).then(() => 0, waitFrom);
}

interface Waiter {
  readonly latest: number;
  readonly admit: () => void;
  readonly refuse: (refusal: Refusal) => void;
}

interface Queue {
  opensAt: number;
  readonly waiters: Set<Waiter>;
}

/**
 * Lets `burst` requests through in each window of `burst / perSecond` seconds. A waiting request
 * holds a place in the queue but nothing of the allowance, so one that leaves costs the others nothing.
 */
export class RateLimiter {
  readonly #setting: string;
  readonly #limit: RateLimit;
  readonly #windowMs: number;
  readonly #take: Take;
  readonly #queues = new Map<string, Queue>();

  constructor(setting: string, limit: RateLimit, shared: SharedCounters | undefined) {
    this.#setting = setting;
    this.#limit = limit;
    const window = { keyPrefix: setting, points: limit.burst, duration: limit.burst / limit.perSecond };
    this.#windowMs = window.duration * 1000;
    const local = localCounters(window);
    this.#take = shared?.(window, local) ?? local;
  }

  async admit(upstream: string, operation: string, cancellation: Cancellation): Promise<void> {
    const { per, burst, maxWait } = this.#limit;
    // Vendors may ignore letter case, which must not open a second allowance.
    const key =
      per === 'action' ? `${upstream} ${operation.toLowerCase()}` : per === 'upstream' ? upstream : '';
    const wait = this.#queues.has(key) ? undefined : await this.#take(key);
    if (wait === 0) return;

    const now = performance.now();
    const queue = this.#queues.get(key) ?? { opensAt: now + (wait ?? 0), waiters: new Set<Waiter>() };
    const expected =
      Math.max(1, queue.opensAt - now) + Math.floor(queue.waiters.size / burst) * this.#windowMs;
    if (expected > maxWait || queue.waiters.size >= LIMITS.queuedRequests) throw this.#refusal(expected);

    await new Promise<void>((admit, refuse) => {
      // Each window opens a little late, which must not cost a request the place that it was promised.
      const waiter = { latest: now + maxWait * 1.1 + 50, admit, refuse };
      queue.waiters.add(waiter);
      cancellation.onCancel((reason) => {
        queue.waiters.delete(waiter);
        refuse(reason);
      });
      if (this.#queues.has(key)) return;
      this.#queues.set(key, queue);
      void this.#serve(key, queue);
    });
  }

  async #serve(key: string, queue: Queue): Promise<void> {
    const { waiters } = queue;
    while (waiters.size > 0) {
      await new Promise((resolve) => setTimeout(resolve, queue.opensAt - performance.now()).unref());
      let wait = 0;
      while (waiters.size > 0 && (wait = await this.#take(key)) === 0) {
        const [next] = waiters;
        if (next && waiters.delete(next)) next.admit();
      }
      queue.opensAt = performance.now() + wait;
      // Other replicas may have taken the windows that these were counting on.
      for (const waiter of waiters) {
        if (waiter.latest >= queue.opensAt) break;
        waiters.delete(waiter);
        waiter.refuse(this.#refusal(wait));
      }
    }
    this.#queues.delete(key);
  }

  #refusal(waitMs: number): Refusal {
    const seconds = Math.ceil(waitMs / 1000);
    return new Refusal(
      'rate_limited',
      `The request is over ${this.#setting}.rateLimit of ${this.#limit.perSecond} a second, and was not sent`,
      `Try again in ${seconds}s, or raise its "perSecond" or "maxWait"`,
      { 'retry-after': String(seconds) },
    );
  }
}
