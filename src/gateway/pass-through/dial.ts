import type { Socket } from 'node:net';
import { networkInterfaces } from 'node:os';
import { Refusal } from '../../lib/http/refusal.ts';
import {
  type Address,
  formatAddress,
  isEveryInterface,
  isLocalName,
  isLoopback,
} from '../../network/address.ts';
import { DialError, dialThrough } from '../../network/dialer.ts';
import { type EgressProxy, bypassesProxy } from '../../network/egress-proxy.ts';
import { Snapshot } from '../snapshot.ts';

export function isThisHost(host: string): boolean {
  const address = host.replace(/^::ffff:(?=\d+\.)/, '');
  const interfaces = (): string[] =>
    Object.values(networkInterfaces()).flatMap((list) => list?.map((each) => each.address) ?? []);
  return (
    isLoopback(address) ||
    isEveryInterface(address) ||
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
  return proxy && !bypassesProxy(proxy, target) && !isLoopback(target.host) ? proxy : undefined;
}
