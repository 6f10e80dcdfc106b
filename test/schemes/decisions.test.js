import { generateKeyPairSync } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { FORM_TYPE, JSON_TYPE } from '../support/client.js';
import { startBoth } from '../support/proxy.js';
import { CALLS, KEY, answerJson } from '../support/vendor.js';

const ACTION = { 'x-tc-action': 'Run' };
const paramsOf = ({ echo }) => Object.fromEntries(echo.params);

test.each(Object.keys(CALLS))(
  '%s signs what the sandbox accepts, and only with the right secret',
  async (name) => {
    const { proxy, vendor } = await startBoth();
    expect(await proxy.lineOf(await proxy.send(...CALLS[name]))).toMatchObject({
      outcome: 'ok',
      status: 200,
    });
    vendor.keys = [{ ...KEY, secret: 'another-secret-key-0123456789' }];
    const line = await proxy.lineOf(await proxy.send(...CALLS[name]));
    // That platform documents no code for a bad signature.
    expect(line.outcome).toBe(name === 'aes' ? 'vendor_error' : 'auth_error');
  },
);

test.each(['tc3', 'v1', 'volc', 'volcq', 'cos', 'tos'])(
  '%s sends a temporary key with its token',
  async (name) => {
    const key = { ...KEY, token: 'tok+en/=' };
    const { proxy } = await startBoth({ changes: { [name]: { credentials: key } }, vendor: { keys: [key] } });
    expect(await proxy.lineOf(await proxy.send(...CALLS[name]))).toMatchObject({ outcome: 'ok' });
  },
);

describe('tencent-tc3', () => {
  test("moves Action, Version and Region into headers, and the caller's values win", async () => {
    const { proxy, vendor } = await startBoth({ changes: { tc3: { region: 'ap-guangzhou' } } });
    const { echo } = await proxy.send('/tc3/?b=%27&Action=A&Version=2018-06-14&Region=eu-frankfurt&a=x+y');
    expect(echo).toMatchObject({
      action: 'A',
      version: '2018-06-14',
      region: 'eu-frankfurt',
      service: 'tc3',
    });
    expect(vendor.received[0].url).toBe('/?b=%27&a=x+y');
    expect((await proxy.send('/tc3/?Action=A')).echo).toMatchObject({
      version: '2021-04-08',
      region: 'ap-guangzhou',
    });
  });

  test.each([
    ['JSON without a type', {}, '{"a": 1}', 'application/json', '{"a": 1}'],
    ["JSON under curl's form type", FORM_TYPE, '{"a": 1}', 'application/json', '{"a": 1}'],
    ['no body', {}, '', 'application/json', '{}'],
    [
      'a charset in capitals',
      { 'content-type': 'application/json; charset=UTF-8' },
      '{}',
      'application/json; charset=utf-8',
      '{}',
    ],
    [
      'big numbers',
      JSON_TYPE,
      '{"Id":9007199254740993,"R":1.0}',
      'application/json',
      '{"Id":9007199254740993,"R":1.0}',
    ],
    [
      'multipart',
      { 'content-type': 'multipart/form-data; boundary=AbC' },
      '\x00\xff',
      'multipart/form-data; boundary=AbC',
      '\x00\xff',
    ],
  ])('sends %s', async (_, headers, body, type, sent) => {
    const { proxy, vendor } = await startBoth();
    const reply = await proxy.send('/tc3/', {
      headers: { ...ACTION, ...headers },
      body: Buffer.from(body, 'latin1'),
    });
    expect(reply.echo).toBeDefined();
    expect(vendor.received[0].headers['content-type']).toBe(type);
    expect(vendor.received[0].body.toString('latin1')).toBe(sent);
  });

  test('honours UNSIGNED-PAYLOAD, and signs those signedHeaders that are there, in any script', async () => {
    const { proxy, vendor } = await startBoth({
      changes: { tc3: { signedHeaders: ['X-TC-Action', 'x-note', 'x-absent'] } },
    });
    const note = Buffer.from('À中Ab').toString('latin1');
    const headers = { ...ACTION, 'x-tc-content-sha256': 'UNSIGNED-PAYLOAD', 'x-note': note };
    expect((await proxy.send('/tc3/', { headers, body: Buffer.from('{}') })).echo).toBeDefined();
    expect(vendor.received[0].headers.authorization).toContain(
      'SignedHeaders=content-type;host;x-note;x-tc-action,',
    );
    expect(vendor.received[0].headers['x-note']).toBe(note);
  });
});

describe('tencent-v1', () => {
  test('flattens JSON without losing a digit, and merges the query', async () => {
    const { proxy } = await startBoth();
    const body =
      '\uFEFF{"F":[{"N":"z\\u0041","V":["a",""]}],"Id":18446744073709551615,"R":1.0,"B":true,"X":null,"E":[],"O":{}}';
    expect(paramsOf(await proxy.send('/v1/?Action=A', { headers: JSON_TYPE, body }))).toEqual({
      ...{ Action: 'A', Version: '2017-03-12', 'F.0.N': 'zA', 'F.0.V.0': 'a', 'F.0.V.1': '' },
      ...{ Id: '18446744073709551615', R: '1.0', B: 'true' },
    });
  });

  test.each([
    [undefined, '', 'HmacSHA256'],
    ['HmacSHA1', '', null],
    ['HmacSHA256', '&SignatureMethod=HmacSHA1', 'HmacSHA1'],
  ])('with algorithm %s and "%s" sends SignatureMethod %s', async (algorithm, query, sent) => {
    const { proxy, vendor } = await startBoth({ changes: { v1: { algorithm } } });
    expect((await proxy.send(`/v1/?Action=A${query}`)).echo).toBeDefined();
    expect(new URL(vendor.received[0].url, vendor.url).searchParams.get('SignatureMethod')).toBe(sent);
  });

  test('signs underscores as dots on the legacy path alone', async () => {
    const { proxy } = await startBoth();
    expect(paramsOf(await proxy.send('/v1/?Action=A&a_b=c_d')).a_b).toBe('c_d');
    expect((await proxy.send('/v1/v2/index.php?Action=A&a_b=c_d')).json.code).toBe(0);
  });
});

test("xg-v2 adds valid_time unless the caller has one, passes cal_type, and replaces the caller's signing fields", async () => {
  const { proxy, vendor } = await startBoth({
    changes: { xg: { validTime: 60, url: 'http://xg.example.test:8080' } },
  });
  expect(paramsOf(await proxy.send('/xg/v2/a?cal_type=1&sign=x&access_id=9&timestamp=1'))).toEqual({
    cal_type: '1',
  });
  expect(vendor.received[0].url).toContain('valid_time=60&');
  expect(paramsOf(await proxy.send('/xg/v2/a?q=1', { body: 'valid_time=30&B=2' }))).toEqual({
    q: '1',
    B: '2',
  });
  expect(vendor.received[1].body.toString()).toContain('valid_time=30&');
});

test.each([
  ['', '{"openId":"ID","time":T}'],
  [' { } ', ' {"openId":"ID","time":T } '],
  ['{ "id" : 9007199254740993,\n"p":1.10 }', '{"openId":"ID","time":T, "id" : 9007199254740993,\n"p":1.10 }'],
  [
    '{"time": 1, "a":{"time":2,"openId":"x"}, "open\\u0049d" :{"x":[1]}}',
    '{"time": T, "a":{"time":2,"openId":"x"}, "open\\u0049d" :"ID"}',
  ],
  ['{"s":"\\"time\\":\\\\","time":1,"time":2}', '{"openId":"ID","s":"\\"time\\":\\\\","time":T,"time":T}'],
])('aes-openid splices its fields into %j', async (body, expected) => {
  const { proxy } = await startBoth();
  const { echo } = await proxy.send('/aes/x', { body });
  expect(echo.body.replaceAll(String(JSON.parse(echo.body).time), 'T').replace(KEY.id, 'ID')).toBe(expected);
});

describe('volcengine', () => {
  test.each(['volc', 'volcq'])(
    "%s sends X-Expires from the config, and the caller's own first",
    async (name) => {
      const { proxy, vendor } = await startBoth({ changes: { [name]: { expires: '5m' } } });
      expect((await proxy.send(`/${name}/?Action=A`)).echo).toBeDefined();
      expect((await proxy.send(`/${name}/?Action=A&X-Expires=60`)).echo).toBeDefined();
      expect(vendor.received.map(({ url }) => url.match(/X-Expires=\d+/g))).toEqual([
        ['X-Expires=300'],
        ['X-Expires=60'],
      ]);
    },
  );

  test('keeps repeated names in their order, and takes the region from a dummy scope', async () => {
    const { proxy } = await startBoth();
    const headers = {
      authorization:
        'HMAC-SHA256 Credential=x/20260101/cn-shanghai/ecs/request, SignedHeaders=host, Signature=0',
    };
    const { echo } = await proxy.send('/volc/?T=b&Action=A&T=a', { headers });
    expect(echo.params.filter(([name]) => name === 'T').map(([, value]) => value)).toEqual(['b', 'a']);
    expect(echo).toMatchObject({ region: 'cn-shanghai', service: 'iam' });
  });
});

describe('tencent-iot-device', () => {
  const REGISTER = ['/device/device/register', { body: '{"ProductId":"P","DeviceName":"d"}' }];
  const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });

  test.each([
    ['hmacsha1', KEY.secret],
    ['rsa-sha256', privateKey.export({ type: 'pkcs1', format: 'pem' })],
  ])('signs with %s and no key id', async (algorithm, secret) => {
    const { proxy } = await startBoth({
      changes: { device: { algorithm, credentials: { secret } } },
      vendor: { keys: [{ id: '', secret }] },
    });
    expect((await proxy.send(...CALLS.device)).echo).toBeDefined();
  });

  test('decrypts a registration only when asked to', async () => {
    const closed = await (await startBoth()).proxy.send(...REGISTER);
    expect(closed.json.Response.Payload).toMatch(/^[\w+/]+=*$/);
    const { proxy, vendor } = await startBoth({ changes: { device: { decryptRegistration: true } } });
    const { Payload, Len } = (
      await proxy.send(REGISTER[0], { ...REGISTER[1], headers: { 'accept-encoding': 'gzip' } })
    ).json.Response;
    expect(JSON.parse(Payload)).toHaveProperty('psk');
    expect(Payload).toHaveLength(Len);
    expect(vendor.received[0].headers['accept-encoding']).toBeUndefined();

    const unreadable = { Response: { Len: 3, Payload: 'AAAAAAAAAAAAAAAAAAAAAA==' } };
    vendor.answer = (response) => answerJson(response, unreadable);
    expect((await proxy.send(...REGISTER)).json).toEqual(unreadable);
  });
});
