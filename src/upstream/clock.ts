import { SIGNIFICANT_SKEW_MS, skewOf } from '../lib/http/date-header.ts';
import { type ReplyHeaders, first } from '../lib/http/headers.ts';
import type { Log } from '../lib/log.ts';

const SAMPLES = 5;
const WARN_AT_MS = 60_000;
const WARN_EVERY_MS = 10 * 60_000;

/** One vendor's clock: how far it is from this host's, and the time to sign with. */
export class VendorClock {
  /** The median of recent replies, in milliseconds that the vendor is ahead. It never steers signing. */
  skew: number | undefined;
  readonly #upstream: string;
  readonly #log: Log;
  #samples: number[] = [];
  #lastDate: string | undefined;
  #lastSkew: number | undefined;
  #warnedAt = -Infinity;
  /** The vendor's time at the monotonic clock's zero, which stays true when someone sets the host's clock. */
  #origin: number | undefined;

  constructor(upstream: string, log: Log) {
    this.#upstream = upstream;
    this.#log = log;
  }

  /** What to add to this host's time when signing. */
  offset(): number {
    if (this.#origin === undefined) return 0;
    const offset = Math.round(this.#origin + performance.now() - Date.now());
    if (Math.abs(offset) < SIGNIFICANT_SKEW_MS) this.correct(0);
    return offset;
  }

  correct(offset: number): void {
    const needed = Math.abs(offset) >= SIGNIFICANT_SKEW_MS;
    const fields = { upstream: this.#upstream, offsetSeconds: Math.round(offset / 1000) };
    const origin = needed ? Date.now() + offset - performance.now() : undefined;
    // Requests that were in flight together all come back with the same news.
    if (Math.abs((origin ?? 0) - (this.#origin ?? 0)) < SIGNIFICANT_SKEW_MS) return;
    this.#origin = origin;
    if (needed) {
      this.#log.warn(
        fields,
        "the vendor refused this host's time; signing with the vendor's. Fix this host's clock",
      );
    } else this.#log.info(fields, "this host's clock agrees with the vendor's again");
  }

  /** Takes the measure of a reply, and returns that reply's own skew. */
  observe(headers: Readonly<ReplyHeaders>): number | undefined {
    const date = first(headers.date);
    if (date === this.#lastDate) return this.#lastSkew;
    const skew = skewOf(headers);
    [this.#lastDate, this.#lastSkew] = [date, skew];
    if (skew === undefined) return undefined;
    this.#samples = [...this.#samples.slice(1 - SAMPLES), skew];
    const median = this.#samples.toSorted((a, b) => a - b)[this.#samples.length >> 1] ?? skew;
    this.skew = median;
    if (Math.abs(median) >= WARN_AT_MS && performance.now() - this.#warnedAt >= WARN_EVERY_MS) {
      this.#warnedAt = performance.now();
      const fields = { upstream: this.#upstream, skewSeconds: Math.round(median / 1000) };
      this.#log.warn(
        fields,
        "clock skew: signatures fail from about 5 minutes. Check this host's time service",
      );
    }
    return skew;
  }
}
