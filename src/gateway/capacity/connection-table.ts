import { KB, MB } from '../../lib/settings/units.ts';
import type { CallerConnection } from '../transport/connection.ts';
import { COSTS, costOfHead, costOfUnfinishedHead } from './costs.ts';

/** What connections without a call may take beyond the budget. They also have whatever the calls leave of it. */
const ALLOWANCE = 8 * MB;
/** More than a usual head or two. */
const HEAVY = 32 * KB;

/** What a connection holds that no call has been charged for. */
function uncharged(connection: CallerConnection, hasCall: boolean): number {
  let bytes = costOfUnfinishedHead(connection.unfinishedHead) + (hasCall ? 0 : connection.lastHead);
  for (const { request, target } of hasCall ? connection.unanswered.slice(1) : connection.unanswered) {
    bytes += COSTS.waitingRequest + costOfHead(target, request.rawHeaders) + request.readableLength;
  }
  return bytes;
}

const baseCost = ({ secure }: CallerConnection): number =>
  secure ? COSTS.idleTlsConnection : COSTS.idleConnection;

/** The callers' open connections. When descriptors or memory run short, those that carry no call make way, oldest first. */
export class ConnectionTable {
  readonly #limit: number;
  readonly #shed: (connection: CallerConnection) => void;
  /** In the order of their last request. */
  readonly #withoutCall = new Set<CallerConnection>();
  readonly #withCall = new Set<CallerConnection>();

  /** `shed` closes a connection. */
  constructor(limit: number, shed: (connection: CallerConnection) => void) {
    this.#limit = limit;
    this.#shed = shed;
  }

  get size(): number {
    return this.#withoutCall.size + this.#withCall.size;
  }

  all(): CallerConnection[] {
    return [...this.#withoutCall, ...this.#withCall];
  }

  add(connection: CallerConnection): void {
    this.#withoutCall.add(connection);
    connection.socket.once('close', () => this.#delete(connection));
    const [oldest] = this.size > this.#limit ? this.#withoutCall : [];
    if (oldest) this.#evict(oldest);
  }

  /** Notes activity, and whether the connection now carries an admitted call. */
  update(connection: CallerConnection, hasCall: boolean): void {
    if (this.#delete(connection)) (hasCall ? this.#withCall : this.#withoutCall).add(connection);
  }

  /** To be called every so often, with what is free of the memory budget. */
  trim(freeBytes: number): void {
    const heavy: [CallerConnection, number][] = [];
    let excess = -ALLOWANCE - Math.max(0, freeBytes);
    for (const connection of this.all()) {
      const hasCall = this.#withCall.has(connection);
      const bytes = uncharged(connection, hasCall);
      excess += bytes + (hasCall ? 0 : baseCost(connection));
      if (bytes > HEAVY) heavy.push([connection, bytes]);
    }
    for (const [connection, bytes] of heavy) {
      if (excess <= 0) return;
      excess -= bytes;
      this.#evict(connection);
    }
    for (const connection of this.#withoutCall) {
      if (excess <= 0) return;
      excess -= uncharged(connection, false) + baseCost(connection);
      this.#evict(connection);
    }
  }

  #delete(connection: CallerConnection): boolean {
    return this.#withoutCall.delete(connection) || this.#withCall.delete(connection);
  }

  #evict(connection: CallerConnection): void {
    this.#delete(connection);
    this.#shed(connection);
  }
}
