import { type Environment, variable } from '../lib/settings/environment.ts';
import { tencentTc3 } from '../schemes/tencent/tc3.ts';
import { volcengine } from '../schemes/volcengine/openapi.ts';
import { ConfigError } from './problems.ts';

/** One SDK's names for a key. Parts from two spellings are never mixed. */
interface Spelling {
  readonly id: readonly string[];
  readonly secret: readonly string[];
  readonly token?: readonly string[];
  readonly url?: string;
}

interface Vendor {
  readonly scheme: string;
  readonly url: string;
  readonly region: string;
  readonly spellings: readonly Spelling[];
}

const VENDORS: Record<string, Vendor> = {
  tencent: {
    scheme: tencentTc3.name,
    url: 'https://{service}.tencentcloudapi.com',
    region: 'TENCENTCLOUD_REGION',
    spellings: [
      {
        id: ['TENCENTCLOUD_SECRET_ID'],
        secret: ['TENCENTCLOUD_SECRET_KEY'],
        token: ['TENCENTCLOUD_SESSION_TOKEN', 'TENCENTCLOUD_TOKEN'],
      },
    ],
  },
  volc: {
    scheme: volcengine.name,
    url: 'https://open.volcengineapi.com',
    region: 'VOLCENGINE_REGION',
    spellings: [
      {
        id: ['VOLCENGINE_ACCESS_KEY'],
        secret: ['VOLCENGINE_SECRET_KEY'],
        token: ['VOLCENGINE_SESSION_TOKEN'],
      },
      {
        id: ['VOLCSTACK_ACCESS_KEY_ID', 'VOLCSTACK_ACCESS_KEY'],
        secret: ['VOLCSTACK_SECRET_ACCESS_KEY', 'VOLCSTACK_SECRET_KEY'],
        token: ['VOLCSTACK_SESSION_TOKEN'],
      },
      { id: ['VOLC_ACCESSKEY'], secret: ['VOLC_SECRETKEY'] },
      { id: ['BYTEPLUS_ACCESSKEY'], secret: ['BYTEPLUS_SECRETKEY'], url: 'https://open.byteplusapi.com' },
    ],
  },
};

const NOTHING_TO_SERVE = [
  'There is no countersign.yaml here, and no vendor key is set. Do one of these:',
  '  try it without keys   countersign demo',
  '  use Tencent Cloud     set TENCENTCLOUD_SECRET_ID and TENCENTCLOUD_SECRET_KEY',
  '  use Volcengine        set VOLCENGINE_ACCESS_KEY and VOLCENGINE_SECRET_KEY',
  '  use a config file     countersign serve --config FILE',
];

/** The config that stands in when there is no file: one upstream for each vendor whose key is set. */
export function configFromVariables(env: Environment): object {
  const isSet = (name: string): boolean => variable(env, name) !== undefined;
  const upstreams: Record<string, object> = {};
  for (const [name, { scheme, url, region, spellings }] of Object.entries(VENDORS)) {
    // Half a key is taken too, so that the missing half is reported by name.
    const spelling =
      spellings.find(({ id, secret }) => id.some(isSet) && secret.some(isSet)) ??
      spellings.find(({ id, secret }) => id.some(isSet) || secret.some(isSet));
    if (!spelling) continue;
    const from = (names: readonly string[]): object => ({ env: names.find(isSet) ?? names[0] });
    const token = spelling.token?.some(isSet) ? from(spelling.token) : undefined;
    upstreams[name] = {
      scheme,
      url: spelling.url ?? url,
      services: '*',
      region: variable(env, region),
      credentials: { id: from(spelling.id), secret: from(spelling.secret), token },
    };
  }
  if (Object.keys(upstreams).length === 0) throw new ConfigError(NOTHING_TO_SERVE);
  return { upstreams };
}
