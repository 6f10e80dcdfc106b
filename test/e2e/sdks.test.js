import { randomBytes } from 'node:crypto';
import { Agent } from 'node:http';
import { createRequire } from 'node:module';
import { connect } from 'node:net';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Secret } from '../../src/lib/secret.ts';
import { SCHEMES } from '../../src/schemes/registry.ts';
import { awkwardValue, holds } from '../support/arbitraries.js';
import { folderWith } from '../support/files.js';
import { startBoth } from '../support/proxy.js';
import { KEY, answerJson, startVendor } from '../support/vendor.js';

// The SDKs would send loopback calls to a proxy that the developer's shell names.
for (const name of Object.keys(process.env)) if (/_proxy$/i.test(name)) delete process.env[name];
const require = createRequire(import.meta.url);
const { CommonClient } = require('tencentcloud-sdk-nodejs-common');
const { Service } = require('@volcengine/openapi');
const Cos = require('cos-nodejs-sdk-v5');
const { TosClient } = require('@volcengine/tos-sdk');

const TOKEN = 'caller-token';
const start = () =>
  startBoth({
    callers: { app: { token: TOKEN, allow: { '*': '*' }, deny: { '*': ['Forbidden', '* /forbidden'] } } },
  });

function tencent(
  endpoint,
  { signMethod, key = { id: TOKEN, secret: 'dummy', token: 'dummy' }, ...httpProfile } = {},
) {
  const credential = { secretId: key.id, secretKey: key.secret, token: key.token };
  const profile = { signMethod, httpProfile: { protocol: 'http://', endpoint, ...httpProfile } };
  return new CommonClient(endpoint, '2020-01-01', { credential, region: 'ap-beijing', profile });
}

function volcengine(host, key = { id: TOKEN, secret: 'dummy' }, options) {
  const settings = {
    host,
    protocol: 'http:',
    serviceName: 'iam',
    region: 'cn-shanghai',
    defaultVersion: '2020-01-01',
  };
  return new Service({ ...settings, accessKeyId: key.id, secretKey: key.secret, ...options });
}

describe("Tencent's SDK", () => {
  const PARAMS = { Name: "中 +*'😀", Ids: ['a', 'b'] };
  const FLAT = [
    ['Name', PARAMS.Name],
    ['Ids.0', 'a'],
    ['Ids.1', 'b'],
  ];

  test('posts JSON, multipart and binary, and reads an event stream', async () => {
    const { proxy } = await start();
    const client = tencent(`127.0.0.1:${proxy.port}/tc3`);
    const common = {
      scheme: 'tencent-tc3',
      service: 'tc3',
      action: 'Run',
      version: '2020-01-01',
      region: 'ap-beijing',
    };
    expect((await client.request('Run', PARAMS)).Sandbox).toMatchObject({
      ...common,
      body: JSON.stringify(PARAMS),
    });
    expect(
      (await client.request('Run', { File: Buffer.of(0, 255) }, { multipart: true })).Sandbox.contentType,
    ).toMatch(/^multipart/);
    expect((await client.requestOctetStream('Run', Buffer.of(0, 255))).Sandbox.bodyBytes).toBe(2);
    const events = [];
    for await (const { data } of await client.request('Chat', { Stream: true })) {
      events.push(JSON.parse(data).Sandbox.action);
    }
    expect(events).toEqual(['Chat', 'Chat', 'Chat']);
  });

  test.each([
    ['tc3', undefined, 'GET'],
    ['v1', 'HmacSHA1', 'GET'],
    ['v1', 'HmacSHA256', 'POST'],
  ])('calls %s with %s by %s, and surfaces a refusal with its code', async (name, signMethod, reqMethod) => {
    const { proxy } = await start();
    const endpoint = `127.0.0.1:${proxy.port}/${name}`;
    const client = tencent(endpoint, { signMethod, reqMethod });
    expect((await client.request('Run', PARAMS)).Sandbox.params).toEqual(expect.arrayContaining(FLAT));
    await expect(client.request('Forbidden', {})).rejects.toMatchObject({ code: 'Countersign.forbidden' });
    const stranger = tencent(endpoint, { signMethod, reqMethod, key: KEY });
    await expect(stranger.request('Run', {})).rejects.toMatchObject({ code: 'Countersign.unauthenticated' });
  });

  test("keeps the vendor's endpoint, with Countersign as its proxy", async () => {
    const { proxy } = await start();
    expect((await tencent('tc3.example.test', { proxy: proxy.url }).request('Run', {})).Sandbox.host).toBe(
      'tc3.example.test',
    );
  });
});

test("Volcengine's SDK gets and posts, and is given a refusal with its code", async () => {
  const { proxy } = await start();
  const service = volcengine(`127.0.0.1:${proxy.port}/volc`);
  const { Sandbox } = (await service.createAPI('ListUsers')({ Name: "中 +*'" })).Result;
  expect(Sandbox).toMatchObject({
    host: 'volc.example.test',
    region: 'cn-shanghai',
    params: expect.arrayContaining([['Name', "中 +*'"]]),
  });
  expect((await service.createJSONAPI('Run')({ a: '😀' })).Result.Sandbox.body).toBe('{"a":"😀"}');
  expect((await service.createUrlEncodeAPI('Run')({ a: 'x y' })).Result.Sandbox.params).toContainEqual([
    'a',
    'x y',
  ]);
  expect((await service.createAPI('Forbidden')({})).ResponseMetadata.Error.Code).toBe(
    'Countersign.forbidden',
  );
});

describe('object storage', () => {
  const KEYS = ['a.txt', "目录/a b+c*'(1).txt", 'a..b/..c', 'x//y', '100%2F.txt'];
  const BIG = randomBytes(11 * 2 ** 20);

  test("COS's SDK stores, ranges, lists and uploads in parts", async () => {
    const { proxy } = await start();
    const cos = new Cos({
      SecretId: TOKEN,
      SecretKey: 'dummy',
      Protocol: 'http:',
      Domain: 'cos.example.test',
      Proxy: proxy.url,
      AutoSwitchHost: false,
      ChunkSize: 4 * 2 ** 20,
    });
    const at = (Key) => ({ Bucket: 'bucket-1250000000', Region: 'ap-guangzhou', Key });
    for (const key of KEYS) {
      await cos.putObject({ ...at(key), Body: `body of ${key}` });
      expect(String((await cos.getObject(at(key))).Body)).toBe(`body of ${key}`);
    }
    expect((await cos.getBucket(at())).Contents.map(({ Key }) => Key).sort()).toEqual(KEYS.toSorted());
    expect(await cos.getObject({ ...at('a.txt'), Range: 'bytes=0-3' })).toMatchObject({
      statusCode: 206,
      Body: Buffer.from('body'),
    });
    expect((await cos.headObject(at('a.txt'))).headers['content-length']).toBe('13');
    await cos.sliceUploadFile({ ...at('big'), FilePath: join(folderWith({ big: BIG }), 'big') });
    expect((await cos.getObject(at('big'))).Body.equals(BIG)).toBe(true);
    expect((await cos.deleteObject(at('a.txt'))).statusCode).toBe(204);
    await expect(cos.getObject(at('forbidden'))).rejects.toMatchObject({ code: 'Countersign.forbidden' });
  });

  test("TOS's SDK stores, ranges, lists and uploads in parts", async () => {
    const { proxy } = await start();
    // In path style the bucket's name leads the path, which is where an upstream's name goes.
    const place = { endpoint: `127.0.0.1:${proxy.port}`, secure: false, forcePathStyle: true, bucket: 'tos' };
    const tos = new TosClient({
      ...place,
      accessKeyId: TOKEN,
      accessKeySecret: 'dummy',
      region: 'cn-beijing',
    });
    const read = async (input) => (await tos.getObjectV2({ ...input, dataType: 'buffer' })).data.content;
    for (const key of KEYS) {
      await tos.putObject({ key, body: Buffer.from(`body of ${key}`), meta: { note: 'two  spaces' } });
      expect(String(await read({ key }))).toBe(`body of ${key}`);
    }
    expect((await tos.listObjectsType2({})).data.Contents.map(({ Key }) => Key).sort()).toEqual(
      KEYS.toSorted(),
    );
    expect(String(await read({ key: 'a.txt', range: 'bytes=0-3' }))).toBe('body');
    await tos.uploadFile({ key: 'big', file: BIG, partSize: 5 * 2 ** 20 });
    expect((await read({ key: 'big' })).equals(BIG)).toBe(true);
    await expect(tos.deleteObject({ key: 'forbidden' })).rejects.toMatchObject({
      code: 'Countersign.forbidden',
    });
  });
});

describe("given the SDK's request, key, time and nonce, Countersign's signature is the SDK's", () => {
  const params = fc.dictionary(fc.stringMatching(/^P[A-Za-z0-9]{0,4}$/), awkwardValue, {
    maxKeys: 5,
    noNullPrototype: true,
  });
  const keys = fc.record({
    id: fc.constant(KEY.id),
    secret: fc.base64String({ minLength: 8 }),
    token: fc.constantFrom(undefined, 'tok+/='),
  });

  async function recorder() {
    const vendor = await startVendor({ answer: (response) => answerJson(response, { Response: {} }) });
    // The Tencent SDK signs its host without the port, so it is given a name and dials loopback anyway.
    const agent = Object.assign(new Agent(), { createConnection: () => connect(vendor.port, '127.0.0.1') });
    return { vendor, agent, last: () => vendor.received.at(-1) };
  }

  function sign(scheme, { method, url, headers, body }, options, key, seconds, nonce) {
    const [path, query = ''] = url.split('?');
    const request = {
      method,
      path,
      query,
      headers,
      body,
      host: headers.host,
      atRoot: true,
      maxBody: Infinity,
    };
    const credential = {
      id: key.id,
      secret: new Secret(key.secret),
      token: key.token && new Secret(key.token),
    };
    return SCHEMES.get(scheme)
      .prepare(request, options)
      .sign(credential, seconds * 1000, nonce);
  }

  test('for TC3', async () => {
    const { agent, last } = await recorder();
    await holds(
      fc.asyncProperty(params, keys, fc.constantFrom('GET', 'POST'), async (given, key, reqMethod) => {
        await tencent('cvm.example.test', { key, reqMethod, agent }).request('Run', given);
        const { authorization, ...headers } = last().headers;
        expect(
          sign('tencent-tc3', { ...last(), headers }, {}, key, headers['x-tc-timestamp']).headers
            .authorization,
        ).toBe(authorization);
      }),
    );
  });

  test('for v1', async () => {
    const { agent, last } = await recorder();
    await holds(
      fc.asyncProperty(
        params,
        keys,
        fc.constantFrom('GET', 'POST'),
        fc.constantFrom('HmacSHA1', 'HmacSHA256'),
        async (given, key, reqMethod, signMethod) => {
          await tencent('cvm.example.test', { key, reqMethod, signMethod, agent }).request('Run', given);
          const paramsOf = (url, body) => new URLSearchParams(url.split('?')[1] ?? String(body));
          const theirs = paramsOf(last().url, last().body);
          const { target, body } = sign(
            'tencent-v1',
            last(),
            {},
            key,
            theirs.get('Timestamp'),
            theirs.get('Nonce'),
          );
          expect([...paramsOf(target, body)].sort()).toEqual([...theirs].sort());
        },
      ),
    );
  });

  // That SDK is no oracle for repeated names or binary bodies, and never signs a content type.
  test('for Volcengine', async () => {
    const { Signer } = require('@volcengine/openapi');
    await holds(
      fc.property(
        params,
        keys,
        awkwardValue,
        fc.integer({ min: 1e9, max: 2e9 }),
        (given, key, text, seconds) => {
          const [host, body] = ['open.example.test', JSON.stringify([text])];
          const theirs = {
            region: 'cn-beijing',
            method: 'GET',
            params: { Action: 'Run', Version: '1', ...given },
            headers: { host },
            body,
          };
          new Signer(theirs, 'iam').addAuthorization(
            { accessKeyId: key.id, secretKey: key.secret, sessionToken: key.token },
            new Date(seconds * 1000),
          );
          const request = {
            method: 'GET',
            url: `/?${new URLSearchParams(theirs.params)}`,
            headers: { host },
            body: Buffer.from(body),
          };
          expect(sign('volcengine', request, { service: 'iam' }, key, seconds).headers.authorization).toBe(
            theirs.headers.Authorization,
          );
        },
      ),
    );
  });
});
