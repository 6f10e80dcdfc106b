import { toMilliseconds } from '../common/shape.ts';
import type { RateLimit } from './config.ts';
import type { Path, Problems } from './problems.ts';
import { type Mapping, RATE_LIMIT } from './schema.ts';
import { validate } from './validate.ts';

export function readRateLimit(
  value: Mapping | undefined,
  owner: Path,
  problems: Problems,
): RateLimit | undefined {
  if (value === undefined) return undefined;
  const {
    perSecond,
    burst,
    per,
    maxWait = '0',
  } = validate(RATE_LIMIT, value, [...owner, 'rateLimit'], problems);
  if (perSecond === undefined) return undefined;
  return { perSecond, burst: burst ?? Math.max(1, Math.floor(perSecond)), per, maxWait: timeOf(maxWait) };
}

/** Node's timers overflow after 24 days, and then fire at once. */
export function timeOf(duration: string): number {
  return Math.min(toMilliseconds(duration), 2 ** 31 - 1);
}
