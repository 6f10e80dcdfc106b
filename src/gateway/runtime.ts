import type { Log } from '../common/log.ts';
import type { Config, RateLimit } from '../config/config.ts';
import type { Keyring } from '../credentials/keyring.ts';
import type { Address } from '../network/address.ts';
import type { Scheme } from '../schemes/scheme.ts';
import { Link, type Upstream } from '../upstream/upstream.ts';
import { Callers } from './callers.ts';
import { RateLimiter, type SharedCounters } from './rate-limiter.ts';
import { Router } from './router.ts';

export interface RuntimeOptions {
  readonly log: Log;
  readonly keyring: Keyring;
  readonly sharedCounters: SharedCounters | undefined;
  /** Where the sandbox answers for a scheme, when it stands in for the vendors. */
  readonly standIn: ((scheme: Scheme) => Address) | undefined;
}

/** One config, made ready to serve. It takes over from the one before whatever has not changed. */
export class Runtime {
  readonly config: Config;
  readonly router: Router;
  readonly callers: Callers | undefined;
  readonly upstreams = new Map<string, Upstream>();
  /** By the config object of the upstream or caller that has the limit. */
  readonly limiters = new Map<object, RateLimiter>();
  readonly #limitersBySettings = new Map<string, RateLimiter>();

  constructor(config: Config, { log, keyring, sharedCounters, standIn }: RuntimeOptions, previous?: Runtime) {
    this.config = config;
    this.router = new Router(config);
    this.callers = config.callers && new Callers(config.callers);

    const limit = (owner: object, setting: string, rateLimit: RateLimit | undefined): void => {
      if (!rateLimit) return;
      const settings = JSON.stringify([setting, rateLimit]);
      const kept = previous && previous.#limitersBySettings.get(settings);
      const limiter = kept ?? new RateLimiter(setting, rateLimit, sharedCounters);
      this.#limitersBySettings.set(settings, limiter);
      this.limiters.set(owner, limiter);
    };
    for (const caller of config.callers ?? []) limit(caller, `callers.${caller.name}`, caller.rateLimit);

    keyring.keep([...config.upstreams.values()].map(({ key }) => key));
    for (const upstream of config.upstreams.values()) {
      const before = previous?.upstreams.get(upstream.name);
      const unchanged =
        before?.config.fingerprint === upstream.fingerprint && before.config.scheme === upstream.scheme;
      const link = unchanged ? before.link : new Link(upstream, log, standIn?.(upstream.scheme));
      this.upstreams.set(upstream.name, { config: upstream, key: keyring.keyOf(upstream.key), link });
      limit(upstream, `upstreams.${upstream.name}`, upstream.rateLimit);
    }
  }
}
