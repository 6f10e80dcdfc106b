import { toSeconds } from '../../lib/settings/units.ts';
import { encodeParams } from '../../schemes/encoding/params.ts';
import { volcengine } from '../../schemes/volcengine/openapi.ts';
import { SESSION_NAME, VOLCENGINE_STS, roleOptions, signedCall, stsKey } from '../roles/sts.ts';
import type { Source } from '../source.ts';

const { role, using, duration, region, endpoint } = roleOptions;
const options = { role, using, duration, region, endpoint };

export const volcengineAssumeRole: Source<typeof options> = {
  name: 'volcengine-assume-role',
  options,
  required: ['role', 'using'],

  open: (settings) => ({
    endpoint: settings.endpoint ?? VOLCENGINE_STS.endpoint,
    async fetch(sts, baseKey) {
      const key = await baseKey();
      const query = encodeParams([
        ['Action', 'AssumeRole'],
        ['Version', VOLCENGINE_STS.version],
        ['RoleTrn', settings.role ?? ''],
        ['RoleSessionName', SESSION_NAME],
        ['DurationSeconds', String(toSeconds(settings.duration ?? '1h'))],
      ]);
      const call = {
        scheme: volcengine,
        options: { region: settings.region },
        method: 'GET',
        query,
      } as const;
      return stsKey(await signedCall(sts, key, call), VOLCENGINE_STS.reply, [key.secret, key.token]);
    },
  }),
};
