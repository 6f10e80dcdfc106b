import { Pool, type buildConnector } from 'undici';
import type { UpstreamConfig } from '../config/config.ts';
import { KB } from '../lib/settings/units.ts';
import type { Address } from '../network/address.ts';
import { dialer } from '../network/dialer.ts';

/** Under `services: "*"` callers choose the hosts. */
const MAX_POOLS = 256;
export const MAX_REPLY_HEADER_BYTES = 64 * KB;

/**
 * An upstream's connections, in one pool for each host.
 * Pools are never closed: a request admitted under an old config may still need one, and once
 * nothing does, its idle sockets time out and it is collected.
 */
export class ConnectionPools {
  readonly #protocol: string;
  readonly #connect: buildConnector.connector;
  readonly #pools = new Map<string, Pool>();

  constructor({ url, egress }: UpstreamConfig, sandbox: Address | undefined) {
    this.#protocol = url.protocol;
    this.#connect = dialer({ ...egress, sandbox });
  }

  forHost(host: string): Pool {
    let pool = this.#pools.get(host);
    if (!pool) {
      // undici's own timers are off: they are coarse, and would compete with the request's deadline.
      const options = {
        connect: this.#connect,
        headersTimeout: 0,
        bodyTimeout: 0,
        keepAliveMaxTimeout: 60_000,
        maxHeaderSize: MAX_REPLY_HEADER_BYTES,
      };
      pool = new Pool(`${this.#protocol}//${host}`, options);
      if (this.#pools.size >= MAX_POOLS) this.#pools.delete(this.#pools.keys().next().value ?? '');
      this.#pools.set(host, pool);
    }
    return pool;
  }
}
