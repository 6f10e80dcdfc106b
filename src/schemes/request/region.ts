import { badRequest } from '../../lib/http/refusal.ts';
import type { PlainRequest } from '../scheme.ts';
import { singleValue } from './operation.ts';

/** Such as `ap-guangzhou` or `cn-north-1`. Nothing else may become part of a host name. */
export const REGION = '[a-z]{2}(?:-[a-z0-9]{1,20}){1,4}';
const WHOLE_REGION = new RegExp(`^${REGION}$`);

export const isRegion = (label: string): boolean => WHOLE_REGION.test(label);

/** The region that the caller names, in X-Countersign-Region or in `stated`, or else that of the host name it wrote. */
export function callerRegion(
  { region, hostRegion }: PlainRequest,
  ...stated: (string | undefined)[]
): string | undefined {
  return singleValue('Region', [region, ...stated]) ?? hostRegion;
}

/** For a host name that cannot do without one. Throws if there is none. */
export function regionForHost(region?: string): string {
  if (region !== undefined && isRegion(region)) return region;
  throw badRequest(
    region === undefined
      ? "This service's host name depends on the region, and the request names none"
      : 'The region is not the name of one',
    'Send X-Countersign-Region, such as ap-guangzhou or cn-beijing, or set "region" on the upstream',
  );
}
