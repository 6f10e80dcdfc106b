import dns from 'node:dns/promises';
import { type Socket, connect, isIP } from 'node:net';
import type { Address } from './address.ts';

/** How long one address is tried alone (RFC 8305, section 5). */
const HEAD_START_MS = 250;

const lookups = new Map<string, Promise<string[]>>();

/** IPv6 and IPv4 take turns, starting with the resolver's first choice. */
function interleaved(addresses: readonly string[]): string[] {
  const isPreferred = (address: string): boolean => isIP(address) === isIP(addresses[0] ?? '');
  const others = addresses.filter((address) => !isPreferred(address));
  const pairs = addresses.filter(isPreferred).flatMap((address) => [address, ...others.splice(0, 1)]);
  return [...pairs, ...others];
}

/** Node has two threads for lookups, so a name whose server hangs must not take more than one. */
function resolve(host: string): Promise<string[]> {
  if (isIP(host) !== 0) return Promise.resolve([host]);
  let lookup = lookups.get(host);
  if (!lookup) {
    lookup = dns
      .lookup(host, { all: true })
      .then((found) => interleaved(found.map(({ address }) => address)))
      .finally(() => lookups.delete(host));
    lookups.set(host, lookup);
  }
  return lookup;
}

/**
 * Connects to whichever of a name's addresses answers first. Node's own autoSelectFamily abandons an
 * address when it moves on to the next, and so never reaches a vendor that is more than 250ms away.
 */
export function connectToFirst({ host, port }: Address, signal: AbortSignal): Promise<Socket> {
  return new Promise((resolveSocket, reject) => {
    const trying = new Set<Socket>();
    let untried: string[] = [];
    let timer: NodeJS.Timeout | undefined;

    function stop(): void {
      clearTimeout(timer);
      signal.removeEventListener('abort', onAbort);
      for (const socket of trying) socket.destroy();
    }
    function fail(error: Error): void {
      stop();
      reject(error);
    }
    function onAbort(): void {
      fail(signal.reason as Error);
    }
    function tryNext(): void {
      clearTimeout(timer);
      const address = untried.shift();
      if (address === undefined || signal.aborted) return;
      const socket = connect({
        host: address,
        port,
        noDelay: true,
        keepAlive: true,
        keepAliveInitialDelay: 60_000,
      });
      trying.add(socket);
      timer = setTimeout(tryNext, HEAD_START_MS);
      socket.on('error', (error) => {
        if (!trying.delete(socket)) return;
        if (trying.size + untried.length === 0) fail(error);
        else tryNext();
      });
      socket.once('connect', () => {
        trying.delete(socket);
        stop();
        resolveSocket(socket);
      });
    }

    signal.throwIfAborted();
    signal.addEventListener('abort', onAbort);
    resolve(host)
      .then((addresses) => {
        untried = [...addresses];
        tryNext();
      })
      .catch(fail);
  });
}
