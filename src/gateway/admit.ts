import { Refusal } from '../common/refusal.ts';
import type { UpstreamConfig } from '../config/config.ts';
import type { Call } from '../upstream/call.ts';
import type { Upstream } from '../upstream/upstream.ts';
import { answerPreflight } from './answer.ts';
import { type Budget, NO_BODY, readBody, streamBody } from './body.ts';
import { type Callers, explicitToken, unauthenticated } from './callers.ts';
import type { Exchange } from './exchange.ts';
import { refuseAmbiguous } from './incoming.ts';
import { LIMITS } from './limits.ts';
import { denial, qualified } from './policy.ts';
import { type Route, hostLabel, plainRequest, refuseMethod } from './route.ts';
import { checkHost, checkOrigin, preflightHeaders } from './web-guard.ts';

export interface Budgets {
  readonly all: Budget;
  /** The part of `all` that callers may fill before they are known. */
  readonly unauthenticated: Budget;
}

function route(exchange: Exchange): Route {
  const { request, incoming, entrance, runtime } = exchange;
  const found = runtime.router.find(incoming, entrance);
  exchange.upstream = found.upstream;
  exchange.cors = checkOrigin(request.headers, runtime.config);
  checkHost(request.headers.host, incoming, entrance, runtime);
  refuseAmbiguous(request, incoming);
  if ('refusal' in found) throw found.refusal;
  exchange.service = found.service;
  return found;
}

function reserve(exchange: Exchange, budget: Budget, bytes: number): void {
  budget.take(bytes);
  exchange.reservedBytes += bytes;
}

/** For the SDKs that put their key id, and so the token, anywhere in a form. */
async function readAsStranger(
  exchange: Exchange,
  { maxBody }: UpstreamConfig,
  budgets: Budgets,
): Promise<Buffer> {
  let taken = 0;
  try {
    return await readBody(exchange, Math.min(maxBody, LIMITS.unauthenticatedBytes), (bytes) => {
      budgets.unauthenticated.take(bytes);
      taken += bytes;
      reserve(exchange, budgets.all, bytes);
    });
  } catch (error) {
    const overOwnLimit =
      error instanceof Refusal && error.code === 'body_too_large' && maxBody > LIMITS.unauthenticatedBytes;
    throw overOwnLimit ? unauthenticated('A body over 1MB is not searched for a token') : error;
  } finally {
    budgets.unauthenticated.used -= taken;
  }
}

async function authenticate(
  exchange: Exchange,
  callers: Callers,
  upstream: UpstreamConfig,
  budgets: Budgets,
): Promise<void> {
  const { request, incoming, tunnel } = exchange;
  let token = explicitToken(request.headers) ?? tunnel?.token ?? upstream.scheme.claim?.(incoming).keyId;
  const findInBody =
    token === undefined && incoming.bodyLength > 0 ? upstream.scheme.keyIdInBody?.(incoming) : undefined;
  if (findInBody) {
    exchange.body = await readAsStranger(exchange, upstream, budgets);
    token = findInBody(exchange.body);
  }
  exchange.caller = callers.authenticate(token);
}

/**
 * The caller's side, in its one order: route, authenticate, read, authorize, limit.
 * Throws a Refusal, or resolves to the call to make; to undefined when a preflight was answered.
 */
export async function admit(exchange: Exchange, budgets: Budgets): Promise<Call | undefined> {
  const { incoming, runtime, cancellation } = exchange;
  const found = route(exchange);
  const { upstream, service } = found;
  const { scheme, name, maxBody } = upstream;
  const preflight = exchange.cors && preflightHeaders(incoming.method, exchange.request.headers);
  if (preflight) {
    answerPreflight(exchange, preflight);
    return undefined;
  }

  if (runtime.callers) await authenticate(exchange, runtime.callers, upstream, budgets);
  refuseMethod(found, incoming);

  const upload = scheme.streams && incoming.bodyLength > 0 ? streamBody(exchange, maxBody) : undefined;
  if (!upload && incoming.bodyLength > 0) {
    exchange.body ??= await readBody(exchange, maxBody, (bytes) => reserve(exchange, budgets.all, bytes));
  }
  const request = plainRequest(found, incoming, upload ? 'streamed' : (exchange.body ?? NO_BODY));
  const prepared = scheme.prepare(request, upstream.options);
  const { operation } = prepared;
  exchange.operation = operation;

  const { caller } = exchange;
  const denied = caller && denial(caller, name, service, operation);
  if (denied && caller.enforce) throw denied;
  exchange.wouldDeny = denied;

  // The caller's own limit first, so that one who is over it takes nothing from the others.
  for (const owner of runtime.limiters.size === 0 ? [] : [caller, upstream]) {
    const limiter = owner && runtime.limiters.get(owner);
    await limiter?.admit(name, qualified(service && hostLabel(service), operation.name), cancellation);
  }

  return {
    upstream: runtime.upstreams.get(name) as Upstream,
    request,
    prepared,
    upload,
    cancellation,
    attempts: 0,
    waitingFor: 'key',
    signedAt: undefined,
    skew: undefined,
    verdict: undefined,
    failure: undefined,
  };
}
