import { describe, expect, test } from 'vitest';
import { dial, raw, send } from '../../support/client.js';
import { startProxy, until } from '../../support/proxy.js';
import { KEY } from '../../support/vendor.js';

const tencent = {
  scheme: 'tencent-tc3',
  url: 'https://{service}.tencentcloudapi.com',
  version: '2017-03-12',
  credentials: KEY,
};
const volc = {
  scheme: 'volcengine',
  url: 'https://open.volcengineapi.com',
  version: '2018-01-01',
  credentials: KEY,
};
const UPSTREAMS = {
  tc: { ...tencent, services: ['cvm', 'sms'], listen: '127.0.0.1:0' },
  iot: { ...tencent, url: 'https://iotcloud.tencentcloudapi.com', listen: '127.0.0.1:0' },
  iam: { ...volc, service: 'iam' },
  media: { ...volc, services: ['ImageX', 'vod'] },
  any: { ...volc, url: 'https://{service}.volcengineapi.com', services: '*' },
  ark: { scheme: 'bearer', url: 'https://ark.example.test/api/v3', credentials: KEY },
};
const start = (settings) => startProxy({ upstreams: UPSTREAMS, ...settings }, { sandbox: true });
const scoped = (service) => ({
  authorization: `HMAC-SHA256 Credential=x/20260101/cn-beijing/${service}/request, Signature=0`,
});
const CVM = { host: 'cvm.tencentcloudapi.com', service: 'cvm', path: '/' };

test.each([
  ['Node', '/tc/cvm/', '127.0.0.1:PORT', '127'],
  ['Python', '/tc/cvm', '127.0.0.1:PORT/tc/cvm', 'cvm'],
  ['Go', '/tc/cvm', '127.0.0.1:PORT', 'cvm'],
  ['Java', '/tc/cvm/', '127.0.0.1:PORT/tc/cvm', '127'],
  ['tccli', '/tc/cvm', 'http://127.0.0.1:PORT/tc/cvm', 'cvm'],
  ['Node with localhost', '/tc/cvm/', 'localhost:PORT', 'localhost:8080/tc/cvm'],
  [
    'Python, Go or Java through http_proxy',
    'http://cvm.tencentcloudapi.com/',
    'cvm.tencentcloudapi.com',
    'cvm',
  ],
  ['tccli through a proxy', 'http://cvm.tencentcloudapi.com', 'http://cvm.tencentcloudapi.com', 'cvm'],
  ['a prefix through http_proxy', 'http://127.0.0.1:PORT/tc/cvm', '127.0.0.1:PORT', 'cvm'],
  ["the vendor's name in Host", '/', 'CVM.tencentcloudapi.com:PORT', 'cvm'],
])('the wire shape of %s is routed', async (_, target, host, scope) => {
  const proxy = await start();
  const headers = {
    host: host.replace('PORT', proxy.port),
    authorization: `TC3-HMAC-SHA256 Credential=dummy/2026-01-01/${scope}/tc3_request, SignedHeaders=content-type;host, Signature=0`,
    ...{
      'x-tc-action': 'A',
      'x-tc-timestamp': '1',
      'x-tc-requestclient': 'SDK',
      'content-type': 'application/json',
    },
  };
  expect((await proxy.send(target.replace('PORT', proxy.port), { headers, body: '{}' })).echo).toMatchObject(
    CVM,
  );
});

test("Volcengine's SDKs are routed with a path in Host, and by their scope where they cannot send a prefix", async () => {
  const proxy = await start();
  expect(
    (await proxy.send('/iam/?Action=A', { headers: { host: `127.0.0.1:${proxy.port}/iam` } })).echo.service,
  ).toBe('iam');
  expect((await proxy.send('/media/?Action=A', { headers: scoped('vod') })).echo.service).toBe('vod');
});

test('an own port needs no prefix, and outranks the host name', async () => {
  const { own } = (await start()).service.urls;
  const headers = { host: 'cvm.tencentcloudapi.com' };
  expect((await send(own.iot, '/?Action=A', { headers })).echo.service).toBe('iotcloud');
  expect((await send(own.tc, '/cvm?Action=A')).echo).toMatchObject(CVM);
});

describe('services', () => {
  test('keep their case in the scope, and lose it in the host name', async () => {
    const proxy = await start();
    expect((await proxy.send('/any/rds_MySQL/?Action=A')).echo).toMatchObject({
      service: 'rds_MySQL',
      host: 'rds-mysql.volcengineapi.com',
    });
    expect((await proxy.send('/media/imagex/?Action=A')).echo).toMatchObject({
      service: 'ImageX',
      host: 'open.volcengineapi.com',
    });
    const viaHost = await proxy.send('http://rds-mysql.volcengineapi.com/?Action=A', {
      headers: scoped('rds_mysql'),
    });
    expect(viaHost.echo.service).toBe('rds_mysql');
  });

  test.each([
    '/tc/cbs',
    '/tc/',
    '/any/',
    '/any/a.b',
    '/any/a%2Eb',
    '/any/a@b',
    '/any/a:1',
    '/any/a%2Fb',
    '/any/-a',
    '/any/xn--a',
    `/any/${'a'.repeat(64)}`,
  ])('%s names none', async (path) => {
    const proxy = await start();
    expect(await proxy.send(`${path}?Action=A`)).toMatchObject({ status: 404, error: 'unknown_upstream' });
  });
});

test("upstreams that share a host are told apart by the SDK's scope, or named in the refusal", async () => {
  const proxy = await start();
  const target = 'http://open.volcengineapi.com/?Action=A';
  expect(await proxy.lineOf(await proxy.send(target, { headers: scoped('iam') }))).toMatchObject({
    upstream: 'iam',
    outcome: 'ok',
  });
  expect(await proxy.lineOf(await proxy.send(target, { headers: scoped('vod') }))).toMatchObject({
    upstream: 'media',
    outcome: 'ok',
  });
  expect(await proxy.send(target, { headers: scoped('ecs') })).toMatchObject({
    status: 400,
    text: expect.stringContaining('iam, media'),
  });
});

test('a caller cannot name a destination that the config does not', async () => {
  const proxy = await start();
  expect((await proxy.send('http://ark.example.test/api/v3/models')).echo.path).toBe('/api/v3/models');
  for (const target of [
    'http://other.example.test/iot/',
    'http://cbs.tencentcloudapi.com/',
    'http://ark.example.test/admin',
    'http://ark.example.test/api/v33',
    'http://x@cvm.tencentcloudapi.com/',
  ]) {
    expect([target, (await proxy.send(`${target}?Action=A`)).error]).toEqual([target, 'unknown_upstream']);
  }
});

describe('CONNECT', () => {
  test('to port 80 of an upstream is answered inside, for that host alone', async () => {
    const wire = await dial((await start()).url);
    const request = 'GET /?Action=A HTTP/1.1\r\nHost: sms.tencentcloudapi.com\r\n\r\n';
    wire.socket.write(`CONNECT cvm.tencentcloudapi.com:80 HTTP/1.1\r\n\r\n${request}`);
    await until(() => expect(wire.text).toMatch(/^HTTP\/1.1 200 Connection established[^]*"service":"cvm"/));
    wire.socket.write(request);
    await until(() => expect(wire.text.match(/"service":"cvm"/g)).toHaveLength(2));
  });

  test.each([
    ['cvm.tencentcloudapi.com:443', /^HTTP\/1.1 403 [^]*protocol to http:\/\//],
    ['other.example.test:80', /^HTTP\/1.1 404 [^]*no_proxy/],
    ['cvm.tencentcloudapi.com', /^HTTP\/1.1 400 /],
  ])('to %s is refused, saying what to set', async (authority, refusal) => {
    expect(await raw((await start()).url, [`CONNECT ${authority} HTTP/1.1`])).toMatch(refusal);
  });
});
