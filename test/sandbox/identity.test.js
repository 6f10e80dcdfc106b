import { Signer } from '@volcengine/openapi';
import { CommonClient } from 'tencentcloud-sdk-nodejs-common';
import signing from 'tencentcloud-sdk-nodejs-common/tencentcloud/common/sign.js';
import { describe, expect, test } from 'vitest';
import { codeOf, DUMMY, open, send } from './support.js';

const CVM = '/latest/meta-data/cam/security-credentials/';
const ECS = '/volcstack/latest/iam/security_credentials';
const fromTencent = (keys) => ({ id: keys.TmpSecretId, secret: keys.TmpSecretKey, token: keys.Token });
const fromVolcengine = (keys) => ({
  id: keys.AccessKeyId,
  secret: keys.SecretAccessKey,
  token: keys.SessionToken,
});

/** The vendor's client, aimed at a loopback port. */
function tencent(port, { id, secret, token }, action, params) {
  const endpoint = `127.0.0.1:${port}`;
  const client = new CommonClient(endpoint, '2018-08-13', {
    credential: { secretId: id, secretKey: secret, token },
    region: 'ap-guangzhou',
    profile: { httpProfile: { protocol: 'http://', endpoint } },
  });
  return client.request(action, params);
}

function volcengine(port, { id, secret, token }, given, inQuery = false) {
  const params = { Version: '2018-01-01', ...given };
  const request = { region: 'cn-beijing', method: 'GET', pathname: '/', params, headers: {} };
  const signer = new Signer(request, 'sts');
  const credentials = { accessKeyId: id, secretKey: secret, sessionToken: token };
  if (inQuery) return send(port, { query: signer.getSignUrl(credentials) });
  signer.addAuthorization(credentials);
  return send(port, { query: String(new URLSearchParams(params)), headers: request.headers });
}

describe('Tencent', () => {
  const role = { RoleArn: 'qcs::cam::uin/1:roleName/r', RoleSessionName: 's' };

  function sts(sandbox, action, fields, sign) {
    const body = JSON.stringify(fields);
    const timestamp = Math.floor(Date.now() / 1000);
    const headers = {
      'content-type': 'application/json',
      'x-tc-action': action,
      'x-tc-version': '2018-08-13',
      'x-tc-region': 'ap-guangzhou',
      'x-tc-timestamp': timestamp,
      authorization: sign ? sign(fields, timestamp) : 'SKIP',
    };
    return send(sandbox.identityPort, { method: 'POST', host: 'sts.tencentcloudapi.com', headers, body });
  }

  test('AssumeRole needs a good signature', async () => {
    const signWith = (secretKey) => (payload, timestamp) =>
      (signing.default ?? signing).sign3({
        url: 'https://sts.tencentcloudapi.com/',
        service: 'sts',
        headers: { 'Content-Type': 'application/json' },
        secretId: DUMMY.id,
        secretKey,
        payload,
        timestamp,
      });
    const sandbox = await open();
    expect(codeOf(await sts(sandbox, 'AssumeRole', role))).toBe('AuthFailure.InvalidAuthorization');
    expect(codeOf(await sts(sandbox, 'AssumeRole', role, signWith('x')))).toBe(
      'AuthFailure.SignatureFailure',
    );
    const { Response } = (await sts(sandbox, 'AssumeRole', role, signWith(DUMMY.secret))).json;
    expect(Response.ExpiredTime - Date.now() / 1000).toBeCloseTo(7200, -2);
    await tencent(sandbox.port('tencent-tc3'), fromTencent(Response.Credentials), 'Any', {});
  });

  test('OIDC needs its fields and does not echo the token', async () => {
    const sandbox = await open();
    const assume = (fields) =>
      sts(sandbox, 'AssumeRoleWithWebIdentity', { ...role, ProviderId: 'p', ...fields });
    expect(codeOf(await assume({}))).toBe('MissingParameter');
    const reply = await assume({ WebIdentityToken: 'the.web.token' });
    expect(reply.json.Response.Credentials.Token).toBeTruthy();
    expect(reply.text).not.toContain('the.web.token');
  });

  test('CVM keys are fresh each time, and work until they are expired', async () => {
    const sandbox = await open();
    expect((await send(sandbox.identityPort, { path: CVM })).text).toBe('sandbox-role');
    const fetchKey = async () => fromTencent((await send(sandbox.identityPort, { path: `${CVM}any` })).json);
    const use = (key) => tencent(sandbox.port('tencent-tc3'), key, 'Any', {});
    const key = await fetchKey();
    expect((await use(key)).Sandbox.action).toBe('Any');
    sandbox.expireIssuedKeys();
    await expect(use(key)).rejects.toMatchObject({ code: 'AuthFailure.TokenFailure' });
    await use(await fetchKey());
  });

  test('the SDK reads an event stream', async () => {
    const events = [];
    for await (const { data } of await tencent((await open()).port('tencent-tc3'), DUMMY, 'Chat', {
      Stream: true,
    })) {
      events.push(JSON.parse(data).Choices[0].FinishReason);
    }
    expect(events).toEqual(['', '', 'stop']);
  });
});

describe('Volcengine', () => {
  const role = { RoleTrn: 'trn:iam::1:role/r', RoleSessionName: 's' };

  test('AssumeRole issues a key that works in both placements for its lifetime', async () => {
    let ahead = 0;
    const sandbox = await open({ roleLifetimeSeconds: 60, now: () => Date.now() + ahead });
    const assume = (key) => volcengine(sandbox.identityPort, key, { Action: 'AssumeRole', ...role });
    expect(codeOf(await assume({ ...DUMMY, secret: 'x' }))).toBe('SignatureDoesNotMatch');
    const { Credentials } = (await assume(DUMMY)).json.Result;
    expect(Date.parse(Credentials.ExpiredTime) - Date.parse(Credentials.CurrentTime)).toBe(60_000);

    const key = fromVolcengine(Credentials);
    const use = async (inQuery) =>
      codeOf(await volcengine(sandbox.port('volcengine'), key, { Action: 'A' }, inQuery));
    expect([await use(false), await use(true), codeOf(await assume(key))]).toEqual(['ok', 'ok', 'ok']);
    ahead = 61_000;
    expect(await use(false)).toBe('InvalidSecretToken');
  });

  test('OIDC needs its fields and does not echo the token', async () => {
    const { identityPort } = await open();
    const assume = (fields) =>
      send(identityPort, {
        method: 'POST',
        query: 'Action=AssumeRoleWithOIDC&Version=2018-01-01',
        headers: { 'content-type': 'application/x-www-form-urlencoded' },
        body: String(new URLSearchParams(fields)),
      });
    expect(codeOf(await assume(role))).toBe('MissingParameter');
    const reply = await assume({ ...role, OIDCToken: 'the.oidc.token' });
    expect(Date.parse(reply.json.Result.Credentials.Expiration)).toBeGreaterThan(Date.now());
    expect(reply.text).not.toContain('the.oidc.token');
  });

  test('ECS metadata needs its session token', async () => {
    const sandbox = await open();
    const ttl = { 'x-volc-ecs-metadata-token-ttl-seconds': 21600 };
    const session = await send(sandbox.identityPort, {
      method: 'PUT',
      path: '/latest/api/token',
      headers: ttl,
    });
    const get = (path, token = session.text) =>
      send(sandbox.identityPort, { path, headers: { 'x-volc-ecs-metadata-token': token } });
    expect((await get(`${ECS}/r`, `9${session.text}`)).status).toBe(401);
    expect((await get(`${ECS}?type=user&format=json`)).json).toEqual(['sandbox-role']);
    const key = fromVolcengine((await get(`${ECS}/r`)).json);
    expect(codeOf(await volcengine(sandbox.port('volcengine'), key, { Action: 'A' }))).toBe('ok');
  });
});
