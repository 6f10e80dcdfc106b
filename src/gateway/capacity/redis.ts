import { Redis } from 'ioredis';
import { RateLimiterRedis } from 'rate-limiter-flexible';
import { codeOf } from '../../lib/errors.ts';
import type { Log } from '../../lib/log.ts';
import type { Secret } from '../../lib/secret.ts';
import { type SharedCounters, waitFrom } from './rate-limiter.ts';

const SLOW_MS = 250;
const PROBE_MS = 1000;

/** The library's own script counts in whole seconds, and a window here can be 50ms. ARGV[4] is its length. */
const COUNT_SCRIPT = `
local used = redis.call('incrby', KEYS[1], ARGV[1])
if redis.call('pttl', KEYS[1]) < 0 then redis.call('pexpire', KEYS[1], math.ceil(ARGV[4] * 1000)) end
return {used, redis.call('pttl', KEYS[1])}`;

export interface RedisOptions {
  readonly url: Secret;
  readonly namespace: string;
  readonly log: Log;
  readonly onFallback: () => void;
}

/** Rate limit counters in Redis. While it is down or slow no request waits for it: each process counts alone. */
export class RedisCounters {
  up = true;
  readonly #options: RedisOptions;
  readonly #client: Redis;
  readonly #probeTimer: NodeJS.Timeout;

  constructor(options: RedisOptions) {
    this.#options = options;
    this.#client = new Redis(options.url.reveal(), {
      lazyConnect: true,
      enableOfflineQueue: false,
      autoResendUnfulfilledCommands: false,
      maxRetriesPerRequest: 0,
      commandTimeout: SLOW_MS,
      connectTimeout: 2 * PROBE_MS,
      // Gives up a connection whose other end has vanished without closing it.
      socketTimeout: 5 * PROBE_MS,
      retryStrategy: () => PROBE_MS,
    });
    this.#client.on('error', (error) => this.#down(error));
    this.#probeTimer = setInterval(() => void this.#probe(), PROBE_MS).unref();
  }

  /** Resolves whether or not Redis is there. */
  async connect(): Promise<void> {
    await this.#client.connect().catch((error: unknown) => this.#down(error));
  }

  close(): void {
    clearInterval(this.#probeTimer);
    this.#client.disconnect();
  }

  readonly counters: SharedCounters = (window, local) => {
    const shared = new RateLimiterRedis({
      ...window,
      keyPrefix: `${this.#options.namespace}:${window.keyPrefix}`,
      storeClient: this.#client,
      customIncrTtlLuaScript: COUNT_SCRIPT,
    });
    return async (key) => {
      if (this.up) {
        try {
          const wait = await shared.consume(key).then(() => 0, waitFrom);
          // Counted here as well, so that losing Redis does not hand out a fresh allowance.
          if (wait === 0) void local(key);
          return wait;
        } catch (error) {
          this.#down(error);
        }
      }
      this.#options.onFallback();
      return local(key);
    };
  };

  #down(error: unknown): void {
    if (!this.up) return;
    this.up = false;
    // Only a server's one-word error class, or a code: ioredis attaches the command, password and all.
    const cause =
      /^[A-Z]{3,}\b|^Command timed out/.exec(error instanceof Error ? error.message : '')?.[0] ??
      codeOf(error);
    this.#options.log.warn(
      { error: cause },
      'Redis is down or slow; rate limits fall back to each process until it recovers',
    );
  }

  /** A write, not a PING, which a read-only or full server would answer too. */
  async #probe(): Promise<void> {
    try {
      await this.#client.set(`${this.#options.namespace}:probe`, '', 'PX', PROBE_MS);
      if (!this.up) this.#options.log.info({}, 'Redis is back; rate limits are shared again');
      this.up = true;
    } catch (error) {
      this.#down(error);
    }
  }
}
