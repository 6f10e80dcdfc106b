import type { CallerConfig } from '../../config/config.ts';
import { Refusal } from '../../lib/http/refusal.ts';
import { matches } from '../../lib/text/glob.ts';
import { type Address, isLocalName, isUnderDomain } from '../../network/address.ts';
import type { Snapshot } from '../snapshot.ts';

/** A CONNECT that Countersign only relays. */
export interface Passage {
  readonly target: Address;
  readonly token: string | undefined;
}

/** An upstream's host never does. A listed host without a port means the web's two. */
export function passesThrough(
  target: Address,
  { config: { intercept }, router }: Snapshot,
  secure = target.port !== 80,
): boolean {
  const { host, port } = target;
  // No certificate is issued for an address, so TLS to an upstream that has one goes by unsigned.
  if (!intercept || (router.hosts.has(target) && !(secure && isLocalName(host)))) return false;
  if (intercept.blockedDomains.some((domain) => isUnderDomain(host, domain))) return false;
  return intercept.passThrough.some((glob) =>
    glob.includes(':')
      ? matches(glob, `${host}:${port}`)
      : matches(glob, host) && (glob === '*' || port === 80 || port === 443),
  );
}

/** Where there are callers, passing through is for them alone. */
export function passingCaller(
  token: string | undefined,
  target: string,
  { config, callers }: Snapshot,
): CallerConfig | undefined {
  if (callers?.tokens.isIn(target)) {
    throw new Refusal('bad_request', "A caller's token is in the host name", 'Remove it');
  }
  return config.runAs ?? callers?.authenticate(token);
}
