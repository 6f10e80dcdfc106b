import { hash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { inHome } from '../../lib/files/home.ts';
import { type Credential, Secret } from '../../lib/secret.ts';
import { variable } from '../../lib/settings/environment.ts';
import { jsonAt } from '../../lib/text/json-path.ts';
import { quoted } from '../../lib/text/printable.ts';
import { isRegion } from '../../schemes/request/region.ts';
import {
  type Fields,
  field,
  firstExisting,
  keyOf,
  namesRole,
  pickProfile,
  profileOptions,
  readTextProfile,
  readJsonProfile,
} from '../profile-file.ts';
import type { Source } from '../source.ts';

const SDK_DIALECTS = [
  ['ak', 'sk', 'token'],
  ['VOLC_ACCESSKEY', 'VOLC_SECRETKEY', 'token'],
] as const;

const LOG_IN = 'Run "ve login" again';

interface Lookup {
  readonly path: string;
  readonly name: string | undefined;
  readonly signsDirectly: boolean;
  /** Gives the file that holds the key of a console login. */
  readonly loginFile: (session: string) => string;
}

/** The CLI has written it in seconds, and in every finer unit. */
function expiryOf(stamp: unknown): number | undefined {
  if (typeof stamp !== 'number' || stamp <= 0) return undefined;
  return stamp < 1e12 ? stamp * 1000 : stamp < 1e15 ? stamp : stamp < 1e18 ? stamp / 1e3 : stamp / 1e6;
}

const withheld = (cause: string, remedy: string): Credential => ({
  id: 'none',
  secret: new Secret('none'),
  defect: { cause, remedy },
});

/** `ve login` leaves any older key in the profile, and that may be another account's. */
function readConsoleLogin(profile: Fields, { loginFile }: Lookup): Credential {
  const session = field(profile, 'login-session');
  const path = session === undefined ? undefined : loginFile(session);
  if (path === undefined || !existsSync(path)) return withheld("is not in the CLI's login cache", LOG_IN);
  const cache = readJsonProfile(path) ?? {};
  const token = typeof cache.access_token === 'string' ? jsonAt(cache.access_token, '') : cache.access_token;
  const expiresAt = Date.parse(field(cache, 'issued_at') ?? '') + Number(cache.expires_in) * 1000;
  if (Number.isNaN(expiresAt)) return withheld("has no expiry in the CLI's login cache", LOG_IN);
  return {
    ...keyOf(path, (token ?? {}) as Fields, [['access_key_id', 'secret_access_key', 'session_token']]),
    expiresAt,
  };
}

function readCliKey(profile: Fields, lookup: Lookup): Credential {
  const { path, signsDirectly } = lookup;
  const mode = field(profile, 'mode')?.toLowerCase() ?? 'ak';
  if (mode === 'oidc') throw namesRole(path, 'volcengine-oidc');
  if (mode === 'ecsrole') throw namesRole(path, 'volcengine-instance-role');
  if (mode === 'ramrolearn' && signsDirectly) throw namesRole(path, 'volcengine-assume-role');
  if (mode === 'console-login') return readConsoleLogin(profile, lookup);
  if (!['ak', 'sso', 'ramrolearn'].includes(mode)) {
    return withheld(
      `comes from a profile in the unknown mode ${quoted(mode)}`,
      'Use a profile with the mode ak, sso or console-login',
    );
  }
  const key = keyOf(path, profile, [['access-key', 'secret-key', 'session-token']]);
  return mode === 'sso' ? { ...key, expiresAt: expiryOf(profile['sts-expiration']) } : key;
}

function read(lookup: Lookup): Credential {
  const { path, name } = lookup;
  const file = readJsonProfile(path);
  if (!file) {
    return keyOf(path, readTextProfile(path, name), [
      ['access_key_id', 'secret_access_key', 'session_token'],
    ]);
  }
  // This file holds one key. To use it under another profile's name would spend the wrong account.
  if (!file.profiles) {
    return keyOf(path, pickProfile(path, new Map([['default', file]]), name ?? 'default'), SDK_DIALECTS);
  }
  const profiles = new Map(Object.entries(file.profiles as Record<string, Fields | null>));
  const profile = pickProfile(path, profiles, name ?? field(file, 'current') ?? 'default') ?? {};
  const region = field(profile, 'region');
  return {
    ...readCliKey(profile, lookup),
    region: region !== undefined && isRegion(region) ? region : undefined,
  };
}

export const volcengineProfile: Source<typeof profileOptions> = {
  name: 'volcengine-profile',
  options: profileOptions,

  open(settings, { env, resolve, signsDirectly }) {
    const name = settings.profile ?? variable(env, 'VOLCENGINE_PROFILE', 'VOLCSTACK_PROFILE');
    const given = settings.path ?? variable(env, 'VOLCENGINE_CLI_CONFIG_FILE');
    const usual = [
      '.volcengine/config.json',
      '.volc/credentials',
      '.volc/config',
      '.byteplus/config',
      '.byteplus/config.json',
    ];
    const path = given === undefined ? firstExisting(usual.map((file) => inHome(env, file))) : resolve(given);
    const cacheFolder =
      variable(env, 'VOLCENGINE_LOGIN_CACHE_DIRECTORY') ?? join(dirname(path), 'login', 'cache');
    const source = { files: [path], read: () => read({ path, name, signsDirectly, loginFile }) };
    function loginFile(session: string): string {
      const file = join(cacheFolder, `${hash('sha1', session)}.json`);
      source.files = [path, file];
      return file;
    }
    return source;
  },
};
