const EMPTY = Buffer.alloc(0);
/** Room for a declared length is made once this share of it has come, so that a mere claim takes nothing. */
const PREALLOCATE_AFTER = 1 / 8;

/** Gathers chunks into one buffer. Kept apart, bytes that come one at a time would cost a hundred times their size. */
export class GrowingBuffer {
  length = 0;
  #buffer: Buffer = EMPTY;
  readonly #expected: number;
  readonly #maxBytes: number;

  /** `expected` is the declared length, or Infinity. */
  constructor(expected: number, maxBytes: number) {
    this.#expected = expected;
    this.#maxBytes = maxBytes;
  }

  get bytes(): Buffer {
    return this.length === this.#buffer.length ? this.#buffer : this.#buffer.subarray(0, this.length);
  }

  /** How much more memory it takes to append this chunk. */
  growthFor(chunk: Buffer): number {
    const needed = this.length + chunk.length;
    const { length: capacity } = this.#buffer;
    if (needed <= capacity) return 0;
    const wanted = needed >= this.#expected * PREALLOCATE_AFTER ? this.#expected : capacity * 2;
    return Math.max(needed, Math.min(wanted, this.#maxBytes)) - capacity;
  }

  /** A first chunk may itself become the buffer. */
  append(chunk: Buffer): 'kept' | 'copied' {
    const held = this.#buffer;
    const capacity = held.length + this.growthFor(chunk);
    if (this.length === 0 && chunk.length === capacity) this.#buffer = chunk;
    else {
      if (capacity > held.length) held.copy((this.#buffer = Buffer.allocUnsafe(capacity)), 0, 0, this.length);
      chunk.copy(this.#buffer, this.length);
    }
    this.length += chunk.length;
    return this.#buffer === chunk ? 'kept' : 'copied';
  }
}
