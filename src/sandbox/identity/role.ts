import { Refusal } from '../refusal.ts';

/** The role that both metadata services list. They serve any other name too. */
export const LISTED_ROLE = 'sandbox-role';
const MAX_DURATION = 12 * 3600;

export function roleDuration(asked: unknown, least = 1): number {
  if (typeof asked === 'number' && Number.isInteger(asked) && asked >= least && asked <= MAX_DURATION) {
    return asked;
  }
  throw new Refusal('invalid', `DurationSeconds must be a whole number from ${least} to ${MAX_DURATION}.`);
}

/** RFC 3339 in whole seconds, as the vendors write it. */
export const rfc3339 = (ms: number): string => `${new Date(ms).toISOString().slice(0, 19)}Z`;
