import { Refusal } from '../../lib/http/refusal.ts';

/** Counts the bytes of request bodies that are held, across all requests and configs. */
export class MemoryBudget {
  limit = 0;
  used = 0;

  take(bytes: number): void {
    if (this.used + bytes <= this.limit) {
      this.used += bytes;
      return;
    }
    throw new Refusal(
      'overloaded',
      'There is no room to hold this body beside those of other requests',
      bytes > this.limit
        ? 'It is too large even alone: raise "maxBufferedBytes"'
        : 'Try again shortly, or raise "maxBufferedBytes"',
      { 'retry-after': '1' },
    );
  }
}

export interface MemoryBudgets {
  readonly all: MemoryBudget;
  /** The part of `all` that callers may fill before they are known. */
  readonly unauthenticated: MemoryBudget;
}
