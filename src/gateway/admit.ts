import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Refusal } from '../lib/http/refusal.ts';
import { KB, MB } from '../lib/settings/units.ts';
import type { Operation } from '../schemes/scheme.ts';
import type { Call } from '../upstream/call.ts';
import type { Upstream } from '../upstream/upstream.ts';
import { denial, refuseWithoutRules } from './access/rules.ts';
import { checkHost, checkOrigin, preflightHeaders } from './access/web-pages.ts';
import { authenticate } from './authenticate.ts';
import type { Capacity } from './capacity/capacity.ts';
import { COSTS, costOfHead } from './capacity/costs.ts';
import type { Reservation } from './capacity/reservation.ts';
import type { Exchange } from './exchange.ts';
import { type RequestSource, operationInHead, prepareRequest, resolveRoute } from './prepare.ts';
import { answerPreflight } from './respond.ts';
import { type Route, spellingsOf } from './routing/route.ts';
import { limitRate, permitResend } from './throttle.ts';
import { PREPAID, RESENDABLE_BYTES, readBody, streamBody } from './transport/body.ts';

/** A smaller body costs less to parse than a second look at the head would. */
const SMALL_BODY = 16 * KB;
const LARGE_BODY = 2 * MB;

function authorize(
  exchange: Exchange,
  { upstream, service, otherService }: Route,
  operation: Operation,
): void {
  const { caller } = exchange;
  exchange.operation = operation;
  if (!caller) return;
  const denialAs = (name: string | undefined): Refusal | undefined =>
    denial(caller, upstream.name, name === undefined ? [name] : spellingsOf(upstream, name), operation);
  const denied = denialAs(service) ?? (otherService === undefined ? undefined : denialAs(otherService));
  if (denied && caller.enforce) throw denied;
  exchange.wouldDeny = denied;
}

/** Refuses a caller without reading or parsing its body, where the head is enough for that. */
function authorizeByHead(exchange: Exchange, route: Route): void {
  const { caller, head } = exchange;
  if (!caller?.enforce || head.bodyLength <= SMALL_BODY || route.upstream.scheme.streams) return;
  const operation = operationInHead(route, head);
  if (operation) authorize(exchange, route, operation);
  else refuseWithoutRules(caller, route.upstream.name);
}

function reserveMemory(
  exchange: Exchange,
  { upstream }: Route,
  { memory, connections }: Capacity,
): Reservation {
  const { request, head, caller, cancellation, connection } = exchange;
  // Its caller has left, and nothing would give the room back.
  if (cancellation.reason) throw cancellation.reason;
  const streamed = upstream.scheme.streams ? Math.min(head.bodyLength, COSTS.stream) : 0;
  const cost = COSTS.call + costOfHead(head.path + head.query, request.rawHeaders) + streamed;
  const owner = { caller: caller?.name ?? '', upstream: upstream.name };
  const reservation = memory.reserve(owner, cost, cancellation);
  exchange.memory = reservation;
  connections.update(connection, true);
  reservation.take(exchange.body?.length ?? 0);
  return reservation;
}

/** A caller's request as `prepareRequest` reads it. What each step finds out is noted on the exchange. */
function sourceOf(exchange: Exchange, capacity: Capacity): RequestSource {
  const { request, head, listener, snapshot } = exchange;
  return {
    message: request,
    head,
    listener,
    screen(found) {
      exchange.upstream = found.upstream;
      exchange.service = 'service' in found ? found.service : undefined;
      exchange.cors = checkOrigin(request.headers, snapshot.config);
      checkHost(request.headers.host, head, listener, snapshot);
    },
    authenticate: ({ upstream }) =>
      snapshot.callers && authenticate(exchange, snapshot.callers, upstream, capacity.memory),
    reserve(route) {
      authorizeByHead(exchange, route);
      const memory = reserveMemory(exchange, route, capacity);
      return (bytes) => memory.takeForParsing(bytes);
    },
    async readBody({ upstream: { scheme, maxBody } }) {
      if (!scheme.streams) {
        return (exchange.body ??= await readBody(exchange, maxBody, exchange.memory as Reservation));
      }
      // What a stream is charged has paid for a small one.
      const small =
        head.bodyLength <= RESENDABLE_BYTES ? await readBody(exchange, maxBody, PREPAID) : undefined;
      exchange.upload = small ? { open: () => small, isKept: () => true } : streamBody(exchange, maxBody);
      return 'streamed';
    },
  };
}

/**
 * The caller's side, in its one order: route, authenticate, reserve memory, read, authorize, limit.
 * Throws a Refusal, or resolves to the call to make; to undefined when a preflight was answered.
 */
export async function admit(exchange: Exchange, capacity: Capacity): Promise<Call | undefined> {
  const { head, snapshot, cancellation } = exchange;
  const source = sourceOf(exchange, capacity);
  const preflight = preflightHeaders(head.method, exchange.request.headers);
  if (preflight) {
    resolveRoute(snapshot.router, source);
    answerPreflight(exchange, preflight);
    return undefined;
  }

  const { route, request, prepared } = await prepareRequest(snapshot.router, source);
  authorize(exchange, route, prepared.operation);
  // Parsing a large body and signing it each take a while, and other requests get a turn in between.
  if ((exchange.body?.length ?? 0) > LARGE_BODY) await nextTurn();
  // The caller's own limit first, so that one who is over it takes nothing from the others.
  if (exchange.caller?.rateLimit) await limitRate(exchange, exchange.caller, route);
  if (route.upstream.rateLimit) await limitRate(exchange, route.upstream, route);

  return {
    upstream: snapshot.upstreams.get(route.upstream.name) as Upstream,
    request,
    prepared,
    upload: exchange.upload,
    cancellation,
    memory: exchange.memory as Reservation,
    permits: exchange.permits,
    permitResend: route.upstream.rateLimit && ((withinMs) => permitResend(exchange, route, withinMs)),
    attempts: 0,
    waitingFor: 'key',
    signedAt: undefined,
    clockOffset: 0,
    skew: undefined,
    verdict: undefined,
    failure: undefined,
  };
}
