import { textAt } from '../../lib/text/json-path.ts';
import { printable } from '../../lib/text/printable.ts';
import { roleOptions } from '../roles/options.ts';
import { temporaryKey } from '../roles/temporary-key.ts';
import type { Source } from '../source.ts';

const options = { role: roleOptions.role, endpoint: roleOptions.endpoint };

const ROLES = '/latest/meta-data/cam/security-credentials/';
const FIELDS = {
  id: 'TmpSecretId',
  secret: 'TmpSecretKey',
  token: 'Token',
  expiry: ['ExpiredTime', 'Expiration'],
};

export const tencentInstanceRole: Source<typeof options> = {
  name: 'tencent-instance-role',
  options,

  open: (settings) => ({
    endpoint: settings.endpoint ?? 'http://metadata.tencentyun.com',
    linkLocal: true,
    async fetch(metadata) {
      const role = settings.role ?? /\S+/.exec((await metadata.read('GET', ROLES)).text)?.[0];
      if (role === undefined) throw new Error('this instance has no CAM role');
      const answer = await metadata.read('GET', ROLES + encodeURIComponent(role));
      const code = textAt(answer.text, 'Code') ?? 'no code';
      if (code !== 'Success') throw new Error(`the metadata service answered ${printable(code)}`);
      return temporaryKey(answer, FIELDS);
    },
  }),
};
