import { type Environment, variable } from '../../lib/settings/environment.ts';
import { type Settings, filePath, seconds, text } from '../../lib/settings/json-schema.ts';
import { toSeconds } from '../../lib/settings/units.ts';
import { jsonAt } from '../../lib/text/json-path.ts';
import type { SourceContext } from '../source.ts';

const anyText = (description: string): ReturnType<typeof text> =>
  text(description, '^\\S+$', 'text without spaces');

/** The keys that the role sources have in common. */
export const roleOptions = {
  role: anyText("The role: its ARN or TRN, or its name for an instance's role."),
  endpoint: anyText("The URL of the STS or metadata service, instead of the vendor's."),
  using: anyText('The name of the credential that assumes the role.'),
  duration: seconds('How long each temporary key lasts.'),
  region: anyText('The region that STS is called in.'),
  policy: {
    description: 'A policy that narrows what the role may do: JSON, or the same as a mapping.',
    type: ['string', 'object'],
  },
  externalId: text(
    "The external id that the role's trust policy demands.",
    '^[\\w+=,.@:/-]{2,128}$',
    '2 to 128 letters, digits and _ + = , . @ : / -',
  ),
  provider: anyText('The OIDC identity provider.'),
  tokenFile: filePath('The OIDC token, which is read again for each refresh.'),
} as const;

const { role, tokenFile, provider, region, duration, endpoint } = roleOptions;

/** Volcengine's call carries neither provider nor region. It takes them so that both vendors have the same keys. */
export const oidcOptions = { role, tokenFile, provider, region, duration, endpoint };

/** Gives a reader of settings that a source cannot do without: from the config, or else from a variable. */
export function neededSettings(settings: Settings<typeof roleOptions>, env: Environment) {
  return (key: 'role' | 'provider' | 'region' | 'tokenFile', name: string): string => {
    const value = settings[key] ?? variable(env, name);
    if (value !== undefined) return value;
    throw new Error(`"${key}" is missing, and ${name} is not set. Set one of them`);
  };
}

/** In seconds. Warns of one that the vendor refuses. */
export function durationOf(
  given: string,
  { min, max }: { min: number; max: number },
  warn: SourceContext['warn'],
): number {
  const duration = toSeconds(given);
  if (duration > max) warn('duration', `the vendor refuses more than ${max} seconds. Shorten it`);
  if (duration < min) warn('duration', `the vendor refuses less than ${min} seconds. Lengthen it`);
  return duration;
}

export function policyText(policy: Settings<typeof roleOptions>['policy']): string | undefined {
  if (typeof policy !== 'string') return policy && JSON.stringify(policy);
  if (typeof jsonAt(policy, '') === 'object') return policy.trim();
  throw new Error('"policy" is not JSON. Correct it, or write it as a mapping');
}
