import { createDecipheriv, createHmac, generateKeyPairSync, hash, sign } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:net';
import { describe, expect, test } from 'vitest';
import { codeOf, DUMMY, echoOf, open, send, stage, vectorFor, vectors } from './support.js';

const TC3_POST = ['tencent-tc3', 'doc-post'];
const without = (name) => ({ headers: { [name]: null } });
const typed = (type) => ({ headers: { 'content-type': type } });
const editing = (part, from, to) => (request) => ({ [part]: request[part].replace(from, to) });

test.each([
  ['no action', TC3_POST, without('x-tc-action'), 'MissingParameter'],
  ['no signature', TC3_POST, without('authorization'), 'AuthFailure.InvalidAuthorization'],
  ['PUT', TC3_POST, { method: 'PUT' }, 'UnsupportedProtocol'],
  ['a form', TC3_POST, typed('application/x-www-form-urlencoded'), 'InvalidParameter'],
  ['a query on a POST', TC3_POST, { query: 'a=1' }, 'InvalidParameter'],
  ['an oversized body', TC3_POST, { body: Buffer.alloc(10 * 2 ** 20 + 1) }, 'RequestSizeLimitExceeded'],
  ['an oversized query', ['tencent-tc3'], { query: 'a'.repeat(40_000) }, 'RequestSizeLimitExceeded'],
  ['an unknown key', ['tencent-v1'], editing('query', 'AKID', 'X'), 'AuthFailure.SecretIdNotFound'],
  ['no nonce', ['tencent-v1'], editing('query', 'Nonce', 'X'), 'MissingParameter'],
  ['a repeated name', ['tencent-v1'], editing('query', 'Limit', 'Offset'), 'InvalidParameter'],
  ['no timestamp', ['xg-v2'], editing('body', 'timestamp', 'x'), -101],
  ['JSON', ['xg-v2'], typed('application/json'), -101],
  ['no version', ['volcengine'], editing('query', 'Version', 'X'), 'MissingParameter'],
  ['no signature', ['volcengine'], without('authorization'), 'MissingAuthenticationToken'],
  ['a malformed date', ['volcengine'], { headers: { 'x-date': '2020' } }, 'InvalidAuthorization'],
  ['a signed header gone', ['volcengine'], without('content-type'), 'SignatureDoesNotMatch'],
  [
    'an unknown algorithm',
    ['tencent-iot-device'],
    { headers: { 'x-tc-algorithm': 'x' } },
    'InvalidParameter',
  ],
  ['no timestamp', ['tpns'], without('timestamp'), 1008002],
  ['no signature', ['tencent-cos'], without('authorization'), 'AccessDenied'],
  [
    'an unsigned x-tos header',
    ['volcengine-tos'],
    { headers: { 'x-tos-acl': 'x' } },
    'SignatureDoesNotMatch',
  ],
  ['a body that was not signed', ['volcengine-tos'], { body: 'x' }, 'ContentSHA256Mismatch'],
])('refuses %s (%j)', async (_, which, change, code) => {
  const { call, request } = await stage(vectorFor(...which));
  expect(codeOf(await call(typeof change === 'function' ? change(request) : change))).toBe(code);
});

test.each(['tencent-v1', 'tencent-iot-device'])('%s refuses a replay', async (scheme) => {
  const { call } = await stage(vectorFor(scheme));
  expect(codeOf(await call())).toBe('ok');
  expect((await call()).json.Response.Error.Message).toMatch(/used before/);
});

test.each([
  ['tencent-tc3', 'post-token-language', 'AuthFailure.TokenFailure'],
  ['tencent-v1', 'post-token-language', 'AuthFailure.TokenFailure'],
  ['tencent-cos', 'token-header-signed', 'InvalidAccessKeyId'],
  ['volcengine', 'plain GET', 'InvalidSecretToken'],
  ['volcengine-tos', 'GetObject', 'InvalidSecurityToken'],
])('%s wants exactly the token of the key', async (scheme, name, code) => {
  const { call, state, key } = await stage(vectorFor(scheme, name));
  for (const token of key.token ? ['another', undefined] : ['required']) {
    state.keys = [{ ...key, token }];
    expect(codeOf(await call())).toBe(code);
  }
});

test.each(vectors.filter(({ name }) => name === 'X-Expires'))('X-Expires sets the window', async (vector) => {
  const { call, state, request } = await stage(vector);
  state.now += (Number(new URLSearchParams(request.query).get('X-Expires')) + 1) * 1000;
  expect(codeOf(await call())).toBe('InvalidTimestamp');
});

test('a Volcengine query signature admits no extra parameter', async () => {
  const { call, request } = await stage(vectors.find(({ options }) => options?.placement === 'query'));
  expect(codeOf(await call({ query: `${request.query}&Extra=1` }))).toBe('SignatureDoesNotMatch');
});

test('aes-openid refuses a time that ends under 100', async () => {
  const { call, request } = await stage(vectorFor('aes-openid'));
  expect((await call({ body: request.body.replace('928}', '028}') })).json.msg).toMatch(/100 or more/);
});

test('the legacy v1 path signs underscores as dots and has numeric codes', async () => {
  const sandbox = await open({ now: () => 7_000_000 });
  const query = `A_b=c_d&Action=X&Nonce=1&SecretId=${DUMMY.id}&Timestamp=1`;
  const signature = createHmac('sha1', DUMMY.secret).update(`GETh/v2/index.php?${query.replace('_', '.')}`);
  const signed = `${query}&Signature=${encodeURIComponent(signature.digest('base64'))}`;
  const call = () => send(sandbox.port('tencent-v1'), { host: 'h', path: '/v2/index.php', query: signed });
  expect([codeOf(await call()), codeOf(await call())]).toEqual(['ok', 4500]);
});

test('the echo shows the parameters in order, without the signing fields', async () => {
  const { call, request } = await stage(vectorFor('xg-v2', 'digit-keys'));
  expect(echoOf(await call())).toEqual({
    note: expect.stringContaining("Countersign's sandbox"),
    scheme: 'xg-v2',
    method: 'POST',
    host: 'openapi.xg.qq.com',
    path: '/v2/push/single_device',
    params: [...new URLSearchParams('Ids.10=a&Ids.2=b&Ids.1=c')],
    contentType: request.headers['content-type'],
    bodyBytes: request.body.length,
    bodySha256: hash('sha256', request.body),
  });
});

describe('the device gateway', () => {
  test('encrypts a registration with the product secret', async () => {
    const { call, key } = await stage(vectorFor('tencent-iot-device', 'register'));
    const { Len, Payload } = (await call()).json.Response;
    const decipher = createDecipheriv('aes-128-cbc', key.secret.slice(0, 16), '0'.repeat(16));
    const plain = decipher.setAutoPadding(false).update(Payload, 'base64').subarray(0, Len);
    expect(JSON.parse(plain)).toEqual({ encryptionType: 2, psk: expect.any(String) });
  });

  test('verifies RSA against the public half of the key', async () => {
    const vector = vectorFor('tencent-iot-device', 'publish-special');
    const { call, state } = await stage(vector);
    const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
    const message = Buffer.from(vector.expect.stringToSign.replace('hmacsha256', 'rsa-sha256'));
    const signature = sign('sha256', message, privateKey).toString('base64');
    const headers = { 'x-tc-algorithm': 'rsa-sha256', 'x-tc-signature': signature };
    state.keys.push({ id: '', secret: privateKey.export({ type: 'pkcs8', format: 'pem' }) });
    expect(codeOf(await call({ headers, body: '{}' }))).toBe('AuthFailure.SignatureFailure');
    expect(codeOf(await call({ headers }))).toBe('ok');
  });
});

describe.each([
  ['basic', (secret) => `Basic ${btoa(`${DUMMY.id}:${secret}`)}`, 10104],
  ['bearer', (secret) => `Bearer ${secret}`, 'AuthenticationError'],
])('%s', (scheme, authorize, code) => {
  const post = async (secret, body) =>
    send((await open()).port(scheme), {
      method: 'POST',
      headers: { authorization: authorize(secret) },
      body,
    });

  test('refuses the wrong secret', async () => {
    const reply = await post('wrong');
    expect([reply.status, codeOf(reply)]).toEqual([401, code]);
  });

  test('echoes a body only if it is short text', async () => {
    expect(echoOf(await post(DUMMY.secret, '你好')).body).toBe('你好');
    for (const body of [Buffer.from([255]), Buffer.alloc(65_537, 'a')]) {
      const echo = echoOf(await post(DUMMY.secret, body));
      expect([echo.body, echo.bodySha256]).toEqual([undefined, hash('sha256', body)]);
    }
  });
});

describe('the server', () => {
  test('streams three events when asked to', async () => {
    const headers = { authorization: `Bearer ${DUMMY.secret}` };
    const reply = await send((await open()).port('bearer'), {
      method: 'POST',
      headers,
      body: '{"stream":true}',
    });
    expect(reply.headers['content-type']).toBe('text/event-stream');
    expect(reply.text).toMatch(/^(data: \{.*\}\n\n){3}$/);
  });

  test.each([
    'not HTTP\r\n\r\n',
    'GET /%zz%ff?%=%&&= HTTP/1.0\r\n\r\n',
    'OPTIONS * HTTP/1.1\r\nHost: a\r\nExpect: x\r\nAuthorization: \xff\r\n\r\n',
    'POST / HTTP/1.1\r\nHost: a\r\nContent-Type: application/json\r\nContent-Length: 9\r\n\r\n{',
  ])('answers %j on every port', async (wire) => {
    const sandbox = await open();
    const schemes = new Set([...vectors.map(({ scheme }) => scheme), 'basic', 'bearer']);
    for (const port of [...[...schemes].map(sandbox.port), sandbox.identityPort]) {
      const reply = (await connect(port, '127.0.0.1').end(wire, 'latin1').toArray()).join('');
      expect(reply).toContain('X-Sandbox: countersign');
      expect(reply).not.toContain('The sandbox failed');
    }
  });

  test('hides the text of an unexpected error', async () => {
    const sandbox = await open({ keys: () => JSON.parse(DUMMY.secret) });
    const reply = await send(sandbox.port('bearer'), { headers: { authorization: 'Bearer x' } });
    expect([reply.status, reply.json.error.message]).toEqual([500, 'The sandbox failed.']);
  });

  test('drops a request in progress on close', async () => {
    const sandbox = await open();
    const socket = connect(sandbox.port('bearer'), '127.0.0.1');
    const head = `Authorization: Bearer ${DUMMY.secret}\r\nExpect: 100-continue\r\nContent-Length: 9`;
    socket.write(`PUT / HTTP/1.1\r\nHost: a\r\n${head}\r\n\r\n`);
    await once(socket, 'data');
    await Promise.all([sandbox.close(), once(socket, 'close')]);
  });
});
