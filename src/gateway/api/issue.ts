import { Refusal, badRequest, bodyTooLarge } from '../../lib/http/refusal.ts';
import type { Credential } from '../../lib/secret.ts';
import { didYouMean } from '../../lib/text/did-you-mean.ts';
import { quoted } from '../../lib/text/printable.ts';
import { formatAddress } from '../../network/address.ts';
import { toText, toUtf8Bytes } from '../../schemes/encoding/percent.ts';
import { newNonce } from '../../upstream/call.ts';
import type { Upstream } from '../../upstream/upstream.ts';
import { removeTokens } from '../access/stray-tokens.ts';
import { reserveMemory } from '../admit.ts';
import { authorize, enforce, operationDenial } from '../authorize.ts';
import type { Capacity } from '../capacity/capacity.ts';
import type { Exchange } from '../exchange.ts';
import { PINNED_LENGTH, expiryOf, lifetimeOn, makeLink, refuseUnlinkable } from '../links.ts';
import { prepareRequest } from '../prepare.ts';
import { type Route, routeTo } from '../routing/route.ts';
import { limitRates } from '../throttle.ts';
import { type Message, parseHead } from '../transport/request-head.ts';

export interface PresignRequest {
  readonly target: string;
  readonly method?: string;
  readonly headers?: Readonly<Record<string, string | number>>;
  readonly expires?: string | number;
}

export interface UserSigRequest {
  readonly upstream: string;
  readonly userId: string;
  readonly expires?: string | number;
}

/** The last steps of any call: memory, rate limits, and then the key. */
async function keyFor(
  exchange: Exchange,
  route: Route,
  capacity: Capacity,
): Promise<{ credential: Credential; clockOffset: number }> {
  const { key, clock } = exchange.snapshot.upstreams.get(route.upstream.name) as Upstream;
  exchange.memory?.release();
  reserveMemory(exchange, route, capacity);
  await limitRates(exchange, route);
  return {
    credential: key.current() ?? (await exchange.cancellation.race(key.obtain())),
    clockOffset: clock.offset(),
  };
}

/** The request that the link's holder will send, as if it came here. */
function messageOf({ target, method = 'GET', headers = {} }: PresignRequest): Message {
  const pairs = Object.entries(headers).map(([name, value]): [string, string] => [
    name.toLowerCase(),
    toUtf8Bytes(String(value)).replace(/^[ \t]+|[ \t]+$/g, ''),
  ]);
  const named = Object.fromEntries(pairs);
  if (
    Object.keys(named).length < pairs.length ||
    'transfer-encoding' in named ||
    !PINNED_LENGTH.test(named['content-length'] ?? '0')
  ) {
    throw badRequest(
      'A header is repeated, or the length is not a whole number in Content-Length',
      'Correct "headers"',
    );
  }
  return {
    method: method.toUpperCase(),
    url: toUtf8Bytes(target),
    httpVersion: '1.1',
    headers: { ...named, host: 'localhost' },
    rawHeaders: pairs.flat(),
  };
}

export async function presign(
  exchange: Exchange,
  asked: PresignRequest,
  capacity: Capacity,
): Promise<object> {
  const { snapshot, listener } = exchange;
  const message = messageOf(asked);
  const head = parseHead(message);
  const call = await prepareRequest(snapshot.router, {
    message,
    head,
    listener,
    isLink: true,
    screen(found) {
      exchange.upstream = found.upstream;
      exchange.service = 'service' in found ? found.service : undefined;
    },
    authenticate(route) {
      if (snapshot.callers) removeTokens(head, route, snapshot.callers.tokens);
      return undefined;
    },
    readBody({ upstream: { maxBody } }) {
      if (head.bodyLength > maxBody) throw bodyTooLarge(maxBody);
      return 'streamed';
    },
  });
  const { upstream } = call.route;
  const seconds = lifetimeOn(upstream, asked.expires);
  refuseUnlinkable(call);
  authorize(exchange, call);
  const sandbox = snapshot.sandbox?.(upstream.scheme);
  const key = await keyFor(exchange, call.route, capacity);
  const { url, headers, expiresAt } = makeLink(call, {
    ...key,
    time: Date.now(),
    nonce: newNonce(),
    seconds,
    sandbox: sandbox && formatAddress(sandbox),
  });
  exchange.issued = { kind: 'link', expiresAt };
  return {
    url,
    method: head.method,
    headers: Object.fromEntries(Object.entries(headers).map(([name, value]) => [name, toText(value)])),
    expiresAt,
  };
}

export async function userSig(
  exchange: Exchange,
  { upstream: name, userId, expires }: UserSigRequest,
  capacity: Capacity,
): Promise<object> {
  const { caller, snapshot } = exchange;
  const { upstreams } = snapshot.config;
  const upstream = (exchange.upstream = upstreams.get(name));
  if (!upstream) {
    throw new Refusal(
      'unknown_upstream',
      `There is no upstream ${quoted(name)}${didYouMean(name, upstreams.keys())}`,
      'Name one under tencent-im',
    );
  }
  const sign = upstream.scheme.userSig?.(userId, upstream.options);
  if (!sign) {
    throw badRequest(`${upstream.scheme.name} makes no UserSigs`, 'Name an upstream under tencent-im');
  }
  if (snapshot.callers?.tokens.isIn(userId)) {
    throw badRequest("A caller's token is in userId", 'Send it only in X-Countersign-Token');
  }
  const seconds = lifetimeOn(upstream, expires);
  const route = routeTo(upstream, undefined, '');
  exchange.operation = { name: `USERSIG /${userId}`, label: 'USERSIG' };
  enforce(exchange, caller && operationDenial(caller, route, exchange.operation));
  const { credential, clockOffset } = await keyFor(exchange, route, capacity);
  const time = Date.now();
  exchange.issued = { kind: 'usersig', expiresAt: expiryOf(time, seconds) };
  return {
    userSig: sign(credential, time + clockOffset, seconds),
    sdkAppId: Number(credential.id),
    expiresAt: exchange.issued.expiresAt,
  };
}
