import type { CallerConfig, UpstreamConfig } from '../config/config.ts';
import { hostLabel } from '../lib/http/host-label.ts';
import { Refusal } from '../lib/http/refusal.ts';
import { qualified } from '../schemes/request/operation.ts';
import { spendPermits } from '../upstream/call.ts';
import type { Exchange } from './exchange.ts';
import type { Route } from './routing/route.ts';

/** Waits for a permit from the rate limit of this caller or upstream, if it has one. */
async function limitRate(
  exchange: Exchange,
  owner: CallerConfig | UpstreamConfig | undefined,
  { upstream, service }: Route,
  maxWait?: number,
): Promise<void> {
  const { snapshot, cancellation, operation, permits } = exchange;
  const limiter = owner && snapshot.limiters.get(owner);
  if (!limiter) return;
  const name = qualified(service && hostLabel(service), operation?.name ?? '');
  permits.push(await limiter.admit(upstream.name, name, cancellation, maxWait));
  if (!cancellation.reason) return;
  spendPermits(exchange);
  throw cancellation.reason;
}

export async function permitResend(exchange: Exchange, route: Route, withinMs: number): Promise<boolean> {
  try {
    // Short of the deadline, so that the caller gets the vendor's answer and not a timeout.
    await limitRate(exchange, route.upstream, route, withinMs * 0.8);
    return true;
  } catch (error) {
    if (error instanceof Refusal && error.code === 'rate_limited') return false;
    throw error;
  }
}

/** The caller's own limit first, so that one who is over it takes nothing from the others. */
export async function limitRates(exchange: Exchange, route: Route): Promise<void> {
  if (exchange.caller?.rateLimit) await limitRate(exchange, exchange.caller, route);
  if (route.upstream.rateLimit) await limitRate(exchange, route.upstream, route);
}
