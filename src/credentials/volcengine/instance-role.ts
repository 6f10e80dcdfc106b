import { variable } from '../../lib/settings/environment.ts';
import { jsonAt, textAt } from '../../lib/text/json-path.ts';
import { roleOptions } from '../roles/options.ts';
import { temporaryKey } from '../roles/temporary-key.ts';
import type { Source } from '../source.ts';

const options = { role: roleOptions.role, endpoint: roleOptions.endpoint };

const ROLES = '/volcstack/latest/iam/security_credentials';
const FIELDS = {
  id: 'AccessKeyId',
  secret: 'SecretAccessKey',
  token: 'SessionToken',
  expiry: ['ExpiredTime'],
};

/** The list is a JSON array, or one name on each line. */
function firstRole(list: string): string | undefined {
  return Array.isArray(jsonAt(list, '')) ? textAt(list, '0') : /\S+/.exec(list)?.[0];
}

export const volcengineInstanceRole: Source<typeof options> = {
  name: 'volcengine-instance-role',
  options,

  open(settings, { env }) {
    if (variable(env, 'VOLCENGINE_ECS_METADATA_DISABLED')?.toLowerCase() === 'true') {
      throw new Error(
        'VOLCENGINE_ECS_METADATA_DISABLED forbids this source. Unset it, or name another source',
      );
    }
    return {
      endpoint: settings.endpoint ?? 'http://100.96.0.96',
      linkLocal: true,
      async fetch(metadata) {
        const session = await metadata.read('PUT', '/latest/api/token', {
          'x-volc-ecs-metadata-token-ttl-seconds': '21600',
        });
        const headers = { 'x-volc-ecs-metadata-token': session.text.trim() };
        const role =
          settings.role ??
          variable(env, 'VOLCENGINE_ECS_METADATA') ??
          firstRole((await metadata.read('GET', `${ROLES}?type=user&format=json`, headers)).text);
        if (role === undefined) throw new Error('this instance has no IAM role');
        return temporaryKey(
          await metadata.read('GET', `${ROLES}/${encodeURIComponent(role)}`, headers),
          FIELDS,
        );
      },
    };
  },
};
