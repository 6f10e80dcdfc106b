import { Refusal } from '../../lib/http/refusal.ts';
import type { ReplySample } from '../scheme.ts';

/** A smaller gap is within what COS and TOS allow. */
const ALLOWED_SKEW_MS = 5 * 60_000;

/** The reply to a HEAD has no body to hold a code, so a wrong clock shows only in its Date. */
export function isBareClockRefusal({ method, status, clockGap = 0 }: ReplySample): boolean {
  return method === 'HEAD' && status === 403 && Math.abs(clockGap) >= ALLOWED_SKEW_MS;
}

/** To a storage SDK, 404 means that the object or bucket is absent, which is no error to it. */
export const storageStatus = ({ status }: Refusal, fromSdk: boolean): number =>
  fromSdk && status === 404 ? 400 : status;
