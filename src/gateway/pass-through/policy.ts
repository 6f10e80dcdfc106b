import type { Socket } from 'node:net';
import { networkInterfaces } from 'node:os';
import type { CallerConfig } from '../../config/config.ts';
import { Refusal } from '../../lib/http/refusal.ts';
import { matches } from '../../lib/text/glob.ts';
import { type Address, formatAddress, isLocalName, isLoopback } from '../../network/address.ts';
import { DialError, dialThrough } from '../../network/dialer.ts';
import { type EgressProxy, isExcepted } from '../../network/egress-proxy.ts';
import type { Snapshot } from '../snapshot.ts';

/** A CONNECT that Countersign only relays. */
export interface Passage {
  readonly target: Address;
  readonly token: string | undefined;
}

/** An upstream's host never does. A listed host without a port means the web's two. */
export function passesThrough(
  target: Address,
  { config: { intercept }, router }: Snapshot,
  secure = target.port !== 80,
): boolean {
  const { host, port } = target;
  // No certificate is issued for an address, so TLS to an upstream that has one goes by unsigned.
  if (!intercept || (router.hosts.has(target) && !(secure && isLocalName(host)))) return false;
  if (intercept.heldBack.some((domain) => `.${host}`.endsWith(`.${domain}`))) return false;
  return intercept.passThrough.some((glob) =>
    glob.includes(':')
      ? matches(glob, `${host}:${port}`)
      : matches(glob, host) && (glob === '*' || port === 80 || port === 443),
  );
}

/** Where there are callers, passing through is for them alone. */
export function passingCaller(
  token: string | undefined,
  target: string,
  { config, callers }: Snapshot,
): CallerConfig | undefined {
  if (callers?.tokens.isIn(target)) {
    throw new Refusal('bad_request', "A caller's token is in the host name", 'Remove it');
  }
  return config.runAs ?? callers?.authenticate(token);
}

export function isThisHost(host: string): boolean {
  const address = host.replace(/^::ffff:(?=\d+\.)/, '');
  const interfaces = (): string[] =>
    Object.values(networkInterfaces()).flatMap((list) => list?.map((each) => each.address) ?? []);
  return (
    isLoopback(address) ||
    address === '0.0.0.0' ||
    address === '::' ||
    (isLocalName(address) && interfaces().includes(address))
  );
}

export const leadsBack = (target: Address): Refusal =>
  new Refusal(
    'forbidden',
    `${formatAddress(target)} may lead back to Countersign itself`,
    'Call it directly, and list it in no_proxy',
  );

/**
 * Connects, unless that leads to one of Countersign's own ports: from there a request would seem to
 * come from this host. The address is judged once it is connected, so no name can disguise it.
 */
export async function dialOut(
  target: Address,
  proxy: EgressProxy | undefined,
  ownPorts: ReadonlySet<number>,
  signal: AbortSignal,
): Promise<Socket> {
  const isOwnPort = ownPorts.has(target.port);
  // A proxy resolves the name out of sight.
  if (isOwnPort && (isThisHost(target.host) || (proxy && target.port !== 80 && target.port !== 443))) {
    throw leadsBack(target);
  }
  const socket = await dialThrough(proxy, target, signal).catch((error: unknown) => {
    throw error instanceof DialError
      ? new Refusal('upstream_unreachable', error.reason, error.remedy)
      : error;
  });
  if (proxy || !isOwnPort || !isThisHost(socket.remoteAddress ?? '::')) return socket;
  socket.destroy();
  throw leadsBack(target);
}

export function proxyFor(target: Address, secure: boolean, { config }: Snapshot): EgressProxy | undefined {
  const proxy = config.intercept?.proxies[secure ? 'https' : 'http'];
  return proxy && !isExcepted(proxy, target) && !isLoopback(target.host) ? proxy : undefined;
}
