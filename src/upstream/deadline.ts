import type { Call } from './call.ts';
import { deadlinePassed } from './failures.ts';

/** A caller that reads nothing for this long loses its reply, and the vendor's connection is freed. */
const STALLED_READER_MS = 5 * 60_000;

/** The one timer of a call. It runs across resends, and starts over only when bytes of a stream move. */
export class Deadline {
  readonly #timer: NodeJS.Timeout;
  readonly #timeout: number;
  #startedAt = performance.now();

  constructor(call: Call) {
    this.#timeout = call.upstream.config.timeout;
    this.#timer = setTimeout(() => {
      // While the caller holds the stream back, the vendor's silence is not its fault.
      if (call.waitingFor === 'reader' && performance.now() - this.#startedAt < STALLED_READER_MS) {
        this.#timer.refresh();
      } else call.cancellation.cancel(deadlinePassed(call));
    }, this.#timeout);
  }

  remaining(): number {
    return this.#startedAt + this.#timeout - performance.now();
  }

  restart(): void {
    this.#startedAt = performance.now();
    this.#timer.refresh();
  }

  clear(): void {
    clearTimeout(this.#timer);
  }
}
