import { readFileSync, readdirSync } from 'node:fs';
import { basename, join } from 'node:path';
import { expect, test } from 'vitest';
import { dial } from '../support/client.js';
import { ROOT } from '../support/files.js';
import { startProxy, until } from '../support/proxy.js';
import { KEY } from '../support/vendor.js';

// wire/ has what the vendors' own clients sent, byte for byte, as client.mode.http.
const FOLDER = join(ROOT, 'test/e2e/wire');
const BUCKET = 'examplebucket-1250000000.cos.ap-guangzhou.myqcloud.com';
const XG_ID = '2100000000';

const OWN_PORTS = { 'tc-php.own-listen': 'iot', 'volc-go.own-listen': 'iam' };
const REFUSED = [
  [/https_proxy$/, 'forbidden', /^HTTP\/1\.1 403 Forbidden: .*http:\/\//],
  [/^tc-py\.v1-POST-to-tc3$/, 'unsupported_media_type', /tencent-v1 scheme/],
  // Under signature v1, the PHP SDK sends the prefix nowhere.
  [/^tc-php\.v1$/, 'unknown_upstream', /own \\"listen\\", or Countersign as its proxy/],
];

const upstream = (scheme, settings) => ({ scheme, credentials: KEY, ...settings });
const CONFIG = {
  upstreams: {
    tencent: upstream('tencent-tc3', { services: '*' }),
    'tencent-v1': upstream('tencent-v1', { services: '*' }),
    volc: upstream('volcengine', { services: '*' }),
    v1: upstream('tencent-v1', { url: 'https://iotcloud.intl.tencentcloudapi.com' }),
    iot: upstream('tencent-tc3', {
      url: 'https://iotcloud.internal.tencentcloudapi.com',
      listen: '127.0.0.1:0',
    }),
    iam: upstream('volcengine', { url: 'https://iam.example.test', service: 'iam', listen: '127.0.0.1:0' }),
    cos: upstream('tencent-cos', { url: `https://${BUCKET}` }),
    tos: upstream('volcengine-tos', {
      url: 'https://examplebucket.tos-cn-beijing.volces.com',
      region: 'cn-beijing',
    }),
    device: upstream('tencent-iot-device', { url: 'https://ap-guangzhou.gateway.tencentdevices.com' }),
    ark: upstream('bearer', { url: 'https://ark.cn-beijing.volces.com/api/v3' }),
    xg: upstream('xg-v2', { url: 'https://openapi.xg.qq.com', credentials: { ...KEY, id: XG_ID } }),
  },
};

test.each(readdirSync(FOLDER).map((file) => basename(file, '.http')))('%s', async (name) => {
  const proxy = await startProxy(CONFIG, { sandbox: true });
  const url = proxy.service.urls.own[OWN_PORTS[name]] ?? proxy.url;
  const wire = await dial(url);
  const sent = readFileSync(join(FOLDER, `${name}.http`), 'latin1');
  wire.socket.write(sent.replace(/127\.0\.0\.1:210\d\d/g, new URL(url).host), 'latin1');
  await proxy.logged({ msg: 'request' });
  const line = proxy.logs.find(({ msg }) => msg === 'request');

  const [, error, remedy = /^HTTP\/1\.1 200 OK/m] = REFUSED.find(([pattern]) => pattern.test(name)) ?? [];
  expect([line.outcome, line.error ?? line.vendorCode]).toEqual(
    error ? ['refused', error] : ['ok', undefined],
  );
  await until(() => expect(wire.text).toMatch(remedy));
});
