import type { UpstreamConfig } from '../config/config.ts';
import { Refusal } from '../lib/http/refusal.ts';
import type { Operation } from '../schemes/scheme.ts';
import type { Call } from '../upstream/call.ts';
import type { Upstream } from '../upstream/upstream.ts';
import { type Callers, explicitToken, unauthenticated } from './access/authentication.ts';
import { denial, qualified } from './access/rules.ts';
import { checkHost, checkOrigin, preflightHeaders } from './access/web-pages.ts';
import type { MemoryBudget, MemoryBudgets } from './capacity/memory-budget.ts';
import type { Exchange } from './exchange.ts';
import { type RequestSource, prepareRequest, resolveRoute } from './prepare.ts';
import { answerPreflight } from './respond.ts';
import { type Route, hostLabel } from './routing/route.ts';
import { readBody, streamBody } from './transport/body.ts';
import { LIMITS } from './transport/fixed-limits.ts';

function reserve(exchange: Exchange, budget: MemoryBudget, bytes: number): void {
  budget.take(bytes);
  exchange.reservedBytes += bytes;
}

/** For the SDKs that put their key id, and so the token, anywhere in a form. */
async function readUnauthenticatedBody(
  exchange: Exchange,
  { maxBody }: UpstreamConfig,
  budgets: MemoryBudgets,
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
  budgets: MemoryBudgets,
): Promise<void> {
  const { request, head, tunnel } = exchange;
  let token = explicitToken(request.headers) ?? tunnel?.token ?? upstream.scheme.claim?.(head).keyId;
  const findInBody =
    token === undefined && head.bodyLength > 0 ? upstream.scheme.keyIdInBody?.(head) : undefined;
  if (findInBody) {
    exchange.body = await readUnauthenticatedBody(exchange, upstream, budgets);
    token = findInBody(exchange.body);
  }
  exchange.caller = callers.authenticate(token);
}

/** A caller's request as `prepareRequest` reads it. What each step finds out is noted on the exchange. */
function sourceOf(exchange: Exchange, budgets: MemoryBudgets): RequestSource {
  const { request, head, listener, snapshot } = exchange;
  return {
    message: request,
    head,
    listener,
    screen({ upstream }) {
      exchange.upstream = upstream;
      exchange.cors = checkOrigin(request.headers, snapshot.config);
      checkHost(request.headers.host, head, listener, snapshot);
    },
    authenticate: ({ upstream }) =>
      snapshot.callers && authenticate(exchange, snapshot.callers, upstream, budgets),
    async readBody({ upstream: { scheme, maxBody } }) {
      if (scheme.streams) {
        exchange.upload = streamBody(exchange, maxBody);
        return 'streamed';
      }
      return (exchange.body ??= await readBody(exchange, maxBody, (bytes) =>
        reserve(exchange, budgets.all, bytes),
      ));
    },
  };
}

function authorize(exchange: Exchange, { upstream, service }: Route, operation: Operation): void {
  const { caller } = exchange;
  const denied = caller && denial(caller, upstream.name, service, operation);
  if (denied && caller.enforce) throw denied;
  exchange.wouldDeny = denied;
}

async function limitRate(
  { snapshot, caller, cancellation }: Exchange,
  { upstream, service }: Route,
  operation: Operation,
): Promise<void> {
  // The caller's own limit first, so that one who is over it takes nothing from the others.
  for (const owner of [caller, upstream]) {
    const limiter = owner && snapshot.limiters.get(owner);
    await limiter?.admit(
      upstream.name,
      qualified(service && hostLabel(service), operation.name),
      cancellation,
    );
  }
}

/**
 * The caller's side, in its one order: route, authenticate, read, authorize, limit.
 * Throws a Refusal, or resolves to the call to make; to undefined when a preflight was answered.
 */
export async function admit(exchange: Exchange, budgets: MemoryBudgets): Promise<Call | undefined> {
  const { head, snapshot, cancellation } = exchange;
  const source = sourceOf(exchange, budgets);
  const preflight = preflightHeaders(head.method, exchange.request.headers);
  if (preflight) {
    resolveRoute(snapshot.router, source);
    answerPreflight(exchange, preflight);
    return undefined;
  }

  const { route, request, prepared } = await prepareRequest(snapshot.router, source);
  exchange.service = route.service;
  exchange.operation = prepared.operation;
  authorize(exchange, route, prepared.operation);
  if (snapshot.limiters.size > 0) await limitRate(exchange, route, prepared.operation);

  return {
    upstream: snapshot.upstreams.get(route.upstream.name) as Upstream,
    request,
    prepared,
    upload: exchange.upload,
    cancellation,
    attempts: 0,
    waitingFor: 'key',
    signedAt: undefined,
    skew: undefined,
    verdict: undefined,
    failure: undefined,
  };
}
