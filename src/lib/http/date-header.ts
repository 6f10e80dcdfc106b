import { type ReplyHeaders, first } from './headers.ts';

/** The tightest window that a vendor documents, which is that of Tencent's flash speech. Most allow 5 minutes. */
export const TIGHTEST_WINDOW_MS = 180_000;
/** A smaller gap explains no refusal. */
export const SIGNIFICANT_SKEW_MS = 30_000;
/** Covers a host whose clock was set in the wrong time zone. A Date further off is not believed. */
export const MAX_CORRECTION_MS = 24 * 3_600_000;

/** Only dates that say GMT: Date.parse reads the others in the local time zone. */
export function parseHttpDate(text: string | undefined): number | undefined {
  const time = text?.endsWith(' GMT') ? Date.parse(text) : NaN;
  return Number.isNaN(time) ? undefined : time;
}

/** How far the sender's clock is ahead of this host's, in milliseconds. */
export function skewOf(headers: Readonly<ReplyHeaders>): number | undefined {
  const date = parseHttpDate(first(headers.date));
  // Date drops the fraction of its second.
  return date === undefined ? undefined : date + 500 - Date.now();
}

/** The offset to sign with from now on, when `skew` shows why a request signed at `used` was refused. */
export function correction(skew: number | undefined, used: number): number | undefined {
  if (skew === undefined || Math.abs(skew) > MAX_CORRECTION_MS) return undefined;
  return Math.abs(skew - used) < SIGNIFICANT_SKEW_MS ? undefined : skew;
}
