import type { Cancellation } from '../../lib/async/cancellation.ts';
import type { CallMemory } from '../../upstream/call.ts';
import type { BodyMemory } from '../transport/body.ts';
import { LIMITS } from '../transport/fixed-limits.ts';
import { costOfReplyHeaders } from './costs.ts';
import type { Account } from './fair-share.ts';

/** What a reservation needs of the budget that it came from. */
export interface Ledger {
  /** Bodies that are on their way in, each with when it last made progress, oldest first. */
  readonly uploads: Map<Reservation, number>;
  /** Replies that are waiting for their callers, and have yet to be charged for that. */
  readonly blocked: Set<Reservation>;
  fits(reservation: Reservation, bytes: number): boolean;
  makeRoom(reservation: Reservation, bytes: number): void;
  charge(reservation: Reservation, bytes: number): void;
  chargeReply(reservation: Reservation, cost: number, cause: string): void;
  release(reservation: Reservation): void;
}

/** What one request holds of the budget. */
export class Reservation implements BodyMemory, CallMemory {
  bytes = 0;
  /** The part of `bytes` that is the call itself, and not its body. */
  fixedBytes = 0;
  isParsing = false;
  chargedForStream = false;
  released = false;
  /** Undefined while the caller is not known. */
  readonly accounts: readonly Account[] | undefined;
  readonly cancellation: Cancellation;
  readonly #budget: Ledger;
  #sinceProgress = Infinity;

  constructor(budget: Ledger, accounts: readonly Account[] | undefined, cancellation: Cancellation) {
    this.#budget = budget;
    this.accounts = accounts;
    this.cancellation = cancellation;
  }

  check(bytes: number): void {
    this.#budget.makeRoom(this, bytes);
  }

  take(bytes: number): void {
    if (bytes === 0) return;
    this.check(bytes);
    this.#budget.charge(this, bytes);
  }

  takeForParsing(bytes: number): void {
    this.isParsing = true;
    this.take(bytes);
  }

  tryTake(bytes: number): boolean {
    if (this.released || !this.#budget.fits(this, bytes)) return false;
    this.#budget.charge(this, bytes);
    return true;
  }

  giveBack(bytes: number): void {
    this.#budget.charge(this, -bytes);
  }

  uploaded(bytes: number): void {
    this.#sinceProgress += bytes;
    if (this.#sinceProgress < LIMITS.stalledUpload.bytes) return;
    this.#sinceProgress = 0;
    this.endUpload();
    this.#budget.uploads.set(this, performance.now());
  }

  endUpload(): void {
    this.#budget.uploads.delete(this);
  }

  chargeReplyHeaders(headers: readonly string[]): void {
    this.#budget.chargeReply(this, costOfReplyHeaders(headers), 'The reply has large headers');
  }

  setBlocked(blocked: boolean): void {
    if (blocked && !this.chargedForStream && !this.released) this.#budget.blocked.add(this);
    else this.#budget.blocked.delete(this);
  }

  release(): void {
    this.#budget.release(this);
  }
}
