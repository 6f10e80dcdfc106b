import { correction, skewOf } from '../../lib/http/date-header.ts';
import type { Headers } from '../../lib/http/headers.ts';
import { type Credential, type Secret, mask } from '../../lib/secret.ts';
import { type Environment, variable } from '../../lib/settings/environment.ts';
import { type Properties, type Settings, filePath, seconds, text } from '../../lib/settings/json-schema.ts';
import { MB, toSeconds } from '../../lib/settings/units.ts';
import { printable } from '../../lib/text/printable.ts';
import type { Scheme } from '../../schemes/scheme.ts';
import type { SourceContext } from '../source.ts';
import type { Answer, Endpoint } from './endpoint.ts';
import { type TemporaryKeyFields, jsonAt, temporaryKey, textAt } from './temporary-key.ts';

export const SESSION_NAME = 'countersign';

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

export interface StsReply extends TemporaryKeyFields {
  /** The object that holds `Code` and `Message`. */
  readonly error: string;
}

export const TENCENT_STS = {
  endpoint: 'sts.tencentcloudapi.com',
  version: '2018-08-13',
  durations: { min: 1, max: 43_200 },
  reply: {
    error: 'Response.Error',
    id: 'Response.Credentials.TmpSecretId',
    secret: 'Response.Credentials.TmpSecretKey',
    token: 'Response.Credentials.Token',
    expiry: ['Response.ExpiredTime', 'Response.Expiration'],
  },
};

export const VOLCENGINE_STS = {
  endpoint: 'sts.volcengineapi.com',
  version: '2018-01-01',
  durations: { min: 900, max: 43_200 },
  reply: {
    error: 'ResponseMetadata.Error',
    id: 'Result.Credentials.AccessKeyId',
    secret: 'Result.Credentials.SecretAccessKey',
    token: 'Result.Credentials.SessionToken',
    // The vendor's SDKs disagree on the name.
    expiry: ['Result.Credentials.ExpiredTime', 'Result.Credentials.Expiration'],
  },
};

/** `sent` is what the call gave away, which STS may quote in its error. */
export function stsKey(answer: Answer, shape: StsReply, sent: readonly (Secret | undefined)[]): Credential {
  const code = textAt(answer.text, `${shape.error}.Code`);
  if (code !== undefined) {
    const message = mask(`${code}: ${textAt(answer.text, `${shape.error}.Message`) ?? ''}`, sent);
    throw new Error(`STS answered ${printable(message, 300).replace(/[.:\s]+$/, '')}`);
  }
  if (answer.status !== 200) throw new Error(`STS answered with status ${answer.status}`);
  return temporaryKey(answer, shape);
}

export interface StsCall {
  readonly scheme: Scheme;
  readonly options: Settings<Properties>;
  readonly method: 'GET' | 'POST';
  readonly query?: string;
  readonly headers?: Headers;
  readonly body?: string;
}

/** Signs with the same scheme that serves callers, and like theirs survives a wrong clock. */
export async function signedCall(
  endpoint: Endpoint,
  key: Credential,
  { scheme, options, method, query = '', headers = {}, body = '' }: StsCall,
): Promise<Answer> {
  const place = { host: endpoint.host, path: `${endpoint.basePath}/`, atRoot: true, service: 'sts' };
  const request = {
    ...place,
    method,
    query,
    headers,
    authorization: undefined,
    body: Buffer.from(body),
    maxBody: MB,
  };
  const prepared = scheme.prepare(request, options);
  const send = (offset: number): Promise<Answer> => {
    const signed = prepared.sign(key, Date.now() + offset, '1');
    return endpoint.call(method, signed.target, signed.headers, signed.body);
  };
  const answer = await send(0);
  const offset = correction(skewOf(answer.headers), 0);
  const refusedForTime = scheme.classify({ ...answer, method, tail: '' }).kind === 'clock';
  return refusedForTime && offset !== undefined ? send(offset) : answer;
}
