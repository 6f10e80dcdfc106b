import { setImmediate as nextTurn } from 'node:timers/promises';
import { Refusal } from '../lib/http/refusal.ts';
import { MB } from '../lib/settings/units.ts';
import type { Call } from '../upstream/call.ts';
import type { Upstream } from '../upstream/upstream.ts';
import { checkHost, checkOrigin, isOwnOrigin, preflightHeaders } from './access/web-pages.ts';
import { authenticate } from './authenticate.ts';
import { authorize, authorizeByHead } from './authorize.ts';
import type { Capacity } from './capacity/capacity.ts';
import { COSTS, costOfHead } from './capacity/costs.ts';
import type { Reservation } from './capacity/reservation.ts';
import { checkTunnel } from './connect.ts';
import type { Exchange } from './exchange.ts';
import { type RequestSource, prepareRequest, resolveRoute } from './prepare.ts';
import { answerPreflight } from './respond.ts';
import { type Route, isStreamed } from './routing/route.ts';
import { limitRates, permitResend } from './throttle.ts';
import { PREPAID, RESENDABLE_BYTES, readBody, streamBody } from './transport/body.ts';
import { LIMITS } from './transport/fixed-limits.ts';

const LARGE_BODY = 2 * MB;

export function reserveMemory(
  exchange: Exchange,
  route: Route,
  { memory, connections }: Capacity,
): Reservation {
  const { request, head, caller, cancellation, connection } = exchange;
  // Its caller has left, and nothing would give the room back.
  if (cancellation.reason) throw cancellation.reason;
  const { upstream } = route;
  const streamed = head.isWebSocket
    ? COSTS.socket
    : isStreamed(route)
      ? Math.min(head.bodyLength, COSTS.stream)
      : 0;
  const cost = COSTS.call + costOfHead(head.path + head.query, request.rawHeaders) + streamed;
  const owner = { caller: caller?.name ?? '', upstream: upstream.name };
  const reservation = memory.reserve(owner, cost, cancellation);
  exchange.memory = reservation;
  connections.update(connection, true);
  reservation.take(exchange.body?.length ?? 0);
  return reservation;
}

/** The body of a batch delete, which rules have to see. */
async function readKeyList(exchange: Exchange, maxBody: number): Promise<Buffer> {
  const memory = exchange.memory as Reservation;
  try {
    const body = await readBody(exchange, Math.min(maxBody, LIMITS.keyListBytes), memory);
    memory.takeForParsing(6 * body.length);
    return body;
  } catch (error) {
    if (!(error instanceof Refusal) || error.code !== 'body_too_large' || maxBody <= LIMITS.keyListBytes) {
      throw error;
    }
    throw new Refusal(
      'body_too_large',
      'A list of keys to delete is limited to 2MB',
      'Split it into several calls',
    );
  }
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
      exchange.cors = isOwnOrigin(request.headers, head, snapshot.router)
        ? undefined
        : checkOrigin(request.headers, snapshot.config);
      checkHost(request.headers.host, head, listener, snapshot);
      checkTunnel(exchange);
    },
    authenticate: (route) =>
      snapshot.callers && authenticate(exchange, snapshot.callers, route, capacity.memory),
    reserve(route) {
      authorizeByHead(exchange, route);
      const memory = reserveMemory(exchange, route, capacity);
      return (bytes) => memory.takeForParsing(bytes);
    },
    async readBody(route) {
      const { scheme, maxBody } = route.upstream;
      if (!isStreamed(route)) {
        return (exchange.body ??= await readBody(exchange, maxBody, exchange.memory as Reservation));
      }
      if (exchange.caller && scheme.objects?.listsKeys(head)) {
        exchange.body = await readKeyList(exchange, maxBody);
      }
      // What a stream is charged has paid for a small one.
      const kept =
        exchange.body ??
        (head.bodyLength <= RESENDABLE_BYTES ? await readBody(exchange, maxBody, PREPAID) : undefined);
      exchange.upload = kept ? { open: () => kept, isKept: () => true } : streamBody(exchange, maxBody);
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

  const call = await prepareRequest(snapshot.router, source);
  const { route, request, prepared } = call;
  authorize(exchange, call);
  // Parsing a large body and signing it each take a while, and other requests get a turn in between.
  if ((exchange.body?.length ?? 0) > LARGE_BODY) await nextTurn();
  if (exchange.caller?.rateLimit ?? route.upstream.rateLimit) await limitRates(exchange, route);

  return {
    upstream: snapshot.upstreams.get(route.upstream.name) as Upstream,
    request,
    prepared,
    upload: exchange.upload,
    isWebSocket: head.isWebSocket,
    cancellation,
    memory: exchange.memory as Reservation,
    permits: exchange.permits,
    permitResend: route.upstream.rateLimit && ((withinMs) => permitResend(exchange, route, withinMs)),
    attempts: 0,
    attemptsWritten: 0,
    waitingFor: 'key',
    signedAt: undefined,
    clockOffset: 0,
    skew: undefined,
    verdict: undefined,
    failure: undefined,
  };
}
