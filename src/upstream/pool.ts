import type { UpstreamConfig } from '../config/config.ts';
import type { Address } from '../network/address.ts';
import { type Dialer, dialer } from '../network/dialer.ts';
import { Connection } from './connection.ts';

/** A connection this old is not used again, so that steady traffic follows a change in DNS. */
export const POOL_LIMITS = { lifetimeMs: 60_000 };

/** The idle connections of all upstreams together. Past the limit, the one that has waited longest is closed. */
export class IdleConnections {
  readonly #limit: number;
  /** In the order in which they fell idle, each with the function that takes it out of its pool. */
  readonly #all = new Map<Connection, () => void>();

  constructor(limit: number) {
    this.#limit = limit;
  }

  add(connection: Connection, remove: () => void): void {
    this.#all.set(connection, remove);
    const [oldest] = this.#all.size > this.#limit ? this.#all.keys() : [];
    if (oldest) this.close(oldest);
  }

  delete(connection: Connection): void {
    this.#all.delete(connection);
  }

  /** Leaves a connection that is in use alone. */
  readonly close = (connection: Connection): void => {
    const remove = this.#all.get(connection);
    if (!remove) return;
    this.#all.delete(connection);
    remove();
    connection.close();
  };
}

/**
 * An upstream's connections, by host. undici's own Pool does not serve here: it never lets go of a
 * client, looks through all of them for each request, and goes on dialling for a caller that has left.
 */
export class ConnectionPool {
  readonly #protocol: string;
  readonly #dial: Dialer;
  readonly #everyIdle: IdleConnections;
  readonly #idleByHost = new Map<string, Connection[]>();

  constructor({ url, egress }: UpstreamConfig, everyIdle: IdleConnections, sandbox: Address | undefined) {
    this.#protocol = url.protocol;
    this.#dial = dialer({ ...egress, sandbox });
    this.#everyIdle = everyIdle;
  }

  /** The connection is the taker's until it is released or closed. */
  take(host: string): Connection {
    const idle = this.#idleByHost.get(host) ?? [];
    for (let latest = idle.at(-1); latest; latest = idle.at(-1)) {
      if (latest.age < POOL_LIMITS.lifetimeMs) {
        this.#everyIdle.delete(latest);
        this.#remove(host, idle, latest);
        return latest;
      }
      this.#everyIdle.close(latest);
    }
    return new Connection(`${this.#protocol}//${host}`, this.#dial, this.#everyIdle.close);
  }

  release(host: string, connection: Connection): void {
    const idle = this.#idleByHost.get(host) ?? [];
    if (idle.push(connection) === 1) this.#idleByHost.set(host, idle);
    this.#everyIdle.add(connection, () => this.#remove(host, idle, connection));
  }

  #remove(host: string, idle: Connection[], connection: Connection): void {
    idle.splice(idle.lastIndexOf(connection), 1);
    // Under `services: "*"` callers choose the hosts.
    if (idle.length === 0) this.#idleByHost.delete(host);
  }
}
