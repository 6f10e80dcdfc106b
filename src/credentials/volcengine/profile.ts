import type { Credential } from '../../lib/secret.ts';
import { variable } from '../../lib/settings/environment.ts';
import {
  type Fields,
  field,
  firstExisting,
  inHome,
  keyOf,
  namesRole,
  pickProfile,
  profileOptions,
  readIniProfile,
  readJsonProfile,
} from '../profile-file.ts';
import type { Source } from '../source.ts';

const SDK_DIALECTS = [
  ['ak', 'sk', 'token'],
  ['VOLC_ACCESSKEY', 'VOLC_SECRETKEY', 'token'],
] as const;

function readCli(path: string, file: Fields, name: string | undefined, signsDirectly: boolean): Credential {
  const profiles = new Map(Object.entries(file.profiles as Record<string, Fields | null>));
  const profile = pickProfile(path, profiles, name ?? field(file, 'current') ?? 'default') ?? {};
  const mode = field(profile, 'mode')?.toLowerCase();
  if (mode === 'oidc') throw namesRole(path, 'volcengine-oidc');
  if (mode === 'ecsrole') throw namesRole(path, 'volcengine-instance-role');
  if (mode === 'ramrolearn' && signsDirectly) throw namesRole(path, 'volcengine-assume-role');
  return keyOf(path, profile, [['access-key', 'secret-key', 'session-token']]);
}

function read(path: string, name: string | undefined, signsDirectly: boolean): Credential {
  const file = readJsonProfile(path);
  if (!file) {
    return keyOf(path, readIniProfile(path, name), [['access_key_id', 'secret_access_key', 'session_token']]);
  }
  if (file.profiles) return readCli(path, file, name, signsDirectly);
  // This file holds one key. To use it under another profile's name would spend the wrong account.
  return keyOf(path, pickProfile(path, new Map([['default', file]]), name ?? 'default'), SDK_DIALECTS);
}

export const volcengineProfile: Source<typeof profileOptions> = {
  name: 'volcengine-profile',
  options: profileOptions,

  open(settings, { env, resolve, signsDirectly }) {
    const name = settings.profile ?? variable(env, 'VOLCENGINE_PROFILE', 'VOLCSTACK_PROFILE');
    const given = settings.path ?? variable(env, 'VOLCENGINE_CLI_CONFIG_FILE');
    const usual = ['.volcengine/config.json', '.volc/credentials', '.volc/config', '.byteplus/config'];
    const path = given === undefined ? firstExisting(usual.map((file) => inHome(env, file))) : resolve(given);
    return { files: [path], read: () => read(path, name, signsDirectly) };
  },
};
