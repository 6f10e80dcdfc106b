import { describe, expect, test } from 'vitest';
import { startProxy } from '../../support/proxy.js';
import { KEY } from '../../support/vendor.js';

const iot = {
  scheme: 'tencent-tc3',
  url: 'https://iotcloud.tencentcloudapi.com',
  version: '2017-03-12',
  credentials: KEY,
};
const start = (settings) => startProxy({ upstreams: { iot }, ...settings }, { sandbox: true });

describe('web pages', () => {
  const CALL = '/iot/?Action=A';

  test.each([
    [{ origin: 'https://evil.example' }, 'allowedOrigins'],
    [{ origin: 'null' }, 'allowedOrigins'],
    [{ origin: 'https://evil.example', connection: 'origin' }, 'allowedOrigins'],
    [{ 'sec-fetch-site': 'cross-site' }, 'allowedOrigins'],
    [{ 'sec-fetch-site': 'same-origin' }, 'allowedOrigins'],
    [{ host: 'rebound.example:7780' }, 'allowedHosts'],
    [{ host: 'localhost.evil.example' }, 'allowedHosts'],
  ])('are refused by %j', async (headers, remedy) => {
    const reply = await (await start({ allowedOrigins: ['https://app.example'] })).send(CALL, { headers });
    expect(reply).toMatchObject({ status: 403, error: 'forbidden', text: expect.stringContaining(remedy) });
    expect(reply.headers['access-control-allow-origin']).toBeUndefined();
  });

  test.each([{ 'sec-fetch-site': 'none' }, { host: '[::1]:1' }, { host: 'Gateway.Local:7780' }])(
    'are not seen in %j',
    async (headers) => {
      expect(
        (await (await start({ allowedHosts: ['gateway.local'] })).send(CALL, { headers })).echo,
      ).toBeDefined();
    },
  );

  test('of an allowed origin get CORS, on a preflight without a token and on refusals too', async () => {
    const proxy = await start({
      allowedOrigins: ['https://app.example/'],
      callers: { page: { token: 't', allow: { iot: '*' } } },
    });
    const headers = { origin: 'https://app.example', 'sec-fetch-site': 'cross-site' };
    const cors = { 'access-control-allow-origin': 'https://app.example' };
    const asking = {
      ...headers,
      'access-control-request-method': 'POST',
      'access-control-request-headers': 'x-countersign-token',
    };
    expect(await proxy.send(CALL, { method: 'OPTIONS', headers: asking })).toMatchObject({
      status: 204,
      headers: { ...cors, 'access-control-allow-headers': 'x-countersign-token' },
    });
    expect(await proxy.send(CALL, { headers })).toMatchObject({ status: 401, headers: cors });
    expect(await proxy.send(CALL, { headers: { ...headers, 'x-countersign-token': 't' } })).toMatchObject({
      status: 200,
      headers: cors,
    });
  });
});
