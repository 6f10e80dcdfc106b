import { basename } from 'node:path';
import { inHome } from '../../lib/files/home.ts';
import type { Credential } from '../../lib/secret.ts';
import { variable } from '../../lib/settings/environment.ts';
import { quoted } from '../../lib/text/printable.ts';
import {
  field,
  firstExisting,
  keyOf,
  namesRole,
  profileOptions,
  readTextProfile,
  readJsonProfile,
} from '../profile-file.ts';
import type { Source } from '../source.ts';

function read(path: string, profile: string | undefined, signsDirectly: boolean): Credential {
  const cli = readJsonProfile(path);
  if (!cli) return keyOf(path, readTextProfile(path, profile), [['secret_id', 'secret_key', 'token']]);
  // This file holds one key. To use it under another profile's name would spend the wrong account.
  if (profile !== undefined && profile !== 'default' && basename(path) !== `${profile}.credential`) {
    throw new Error(
      `${path} is not the file of the profile ${quoted(profile)}. Set only one of "path" and "profile"`,
    );
  }
  if (cli.type === 'cvm-role') throw namesRole(path, 'tencent-instance-role');
  if (signsDirectly && field(cli, 'role-arn') !== undefined) throw namesRole(path, 'tencent-assume-role');
  // tccli itself renews the keys of an OAuth or SSO login, and rewrites the file.
  const expiresAt = typeof cli.expiresAt === 'number' && cli.expiresAt > 0 ? cli.expiresAt * 1000 : undefined;
  return { ...keyOf(path, cli, [['secretId', 'secretKey', 'token']]), expiresAt };
}

export const tencentProfile: Source<typeof profileOptions> = {
  name: 'tencent-profile',
  options: profileOptions,

  open(settings, { env, resolve, signsDirectly }) {
    const profile = settings.profile ?? variable(env, 'TCCLI_PROFILE');
    const given = settings.path ?? variable(env, 'TENCENTCLOUD_CREDENTIALS_FILE');
    const cli = inHome(env, '.tccli', `${profile ?? 'default'}.credential`);
    const sdk = [inHome(env, '.tencentcloud', 'credentials'), '/etc/tencentcloud/credentials'];
    // The SDKs know only [default], so a named profile is first of all tccli's.
    const usual = profile === undefined ? [...sdk, cli] : [cli, ...sdk];
    const path = given === undefined ? firstExisting(usual) : resolve(given);
    return { files: [path], read: () => read(path, profile, signsDirectly) };
  },
};
