import { describe, expect, test } from 'vitest';
import { FORM_TYPE, JSON_TYPE, raw } from '../support/client.js';
import { load, withUpstream } from '../support/config.js';
import { startBoth } from '../support/proxy.js';
import { CALLS, KEY, answerJson, tencentError } from '../support/vendor.js';

const TOKEN = 'token-of-the-app-0123456789';
const callers = { app: { token: TOKEN, allow: { '*': ['*'] } } };
const cosSdk = { authorization: 'q-sign-algorithm=sha1&q-ak=dummy&q-signature=0' };
const volcSdk = (service) => ({
  authorization: `HMAC-SHA256 Credential=dummy/20260101/cn-beijing/${service}/request`,
});

describe('a reply', () => {
  test.each([
    ['held', 10],
    ['streamed', 200_000],
  ])("that is %s keeps the vendor's spelling, order and repeats", async (_, size) => {
    const written = [
      'ETag',
      '"a"',
      'x-COS-meta-Ab',
      '1',
      'Set-Cookie',
      'a=1',
      'Set-Cookie',
      'b=2',
      'Content-Length',
      String(size),
    ];
    const { proxy } = await startBoth({
      vendor: { answer: (response) => response.writeHead(200, 'Fine', written).end('x'.repeat(size)) },
    });
    const text = await raw(proxy.url, ['GET /cos/a HTTP/1.1', 'Host: localhost']);
    expect(text).toMatch(
      /^HTTP\/1.1 200 Fine\r\nETag: "a"\r\nx-COS-meta-Ab: 1\r\nSet-Cookie: a=1\r\nSet-Cookie: b=2\r\n/,
    );
    expect(text).toContain(`\r\nContent-Length: ${size}\r\n`);
  });

  const json = (body, status, headers) => (response) => answerJson(response, body, status, headers);
  const events = (last) => (response) => {
    response
      .writeHead(200, { 'content-type': 'text/event-stream' })
      .write('data: {"choices":[]}\n\n'.repeat(4000));
    response.write(`data: ${last.slice(0, 9)}`);
    setTimeout(() => response.end(`${last.slice(9)}\n\n`), 10);
  };
  test.each([
    ['volc', json({ code: 50400, request_id: 'r' }, 401), 'vendor_error', '50400', 'r'],
    ['volc', json({ code: 50411, request_id: 'r', message: 'no' }), 'vendor_error', '50411', 'r'],
    ['volc', json({ code: 10000, request_id: 'r', message: 'Success' }), 'ok', undefined, 'r'],
    ['volc', json({ code: 1000029, request_id: 'r', message: 'no' }, 429), 'throttled', '1000029', 'r'],
    [
      'volc',
      json({ ErrorCode: 'SignatureDoesNotMatch' }, 403, { 'x-tls-requestid': 'r' }),
      'auth_error',
      'SignatureDoesNotMatch',
      'r',
    ],
    [
      'volc',
      json({ error: { code: 'Bad', code_n: 1, message: 'no' } }, 400),
      'vendor_error',
      'Bad',
      undefined,
    ],
    [
      'bearer',
      json({}, 200, { 'X-Api-Status-Code': '45000001', 'X-Tt-Logid': 'r' }),
      'vendor_error',
      '45000001',
      'r',
    ],
    ['bearer', json({}, 200, { 'X-Api-Status-Code': '20000000' }), 'ok', undefined, undefined],
    [
      'bearer',
      json({ error: { code: 'SetLimitExceeded' } }, 429),
      'vendor_error',
      'SetLimitExceeded',
      undefined,
    ],
    [
      'bearer',
      events('{"error":{"code":"InternalServiceError"}}'),
      'vendor_error',
      'InternalServiceError',
      undefined,
    ],
    [
      'bearer',
      events('{"choices":[{"delta":{"content":"\\"error\\":{\\"code\\":1}"}}]}'),
      'ok',
      undefined,
      undefined,
    ],
    ['tc3', events('{"ErrorMsg":{"Code":4001,"Msg":"no"}}'), 'vendor_error', '4001', undefined],
    ['tos', json({ Code: 'InternalError', RequestId: 'r' }), 'vendor_error', 'InternalError', 'r'],
    ['tpns', json({ ret_code: 1008035 }), 'auth_error', '1008035', undefined],
  ])('from %s is judged right (%#)', async (name, answer, ...expected) => {
    const { proxy } = await startBoth({ vendor: { answer } });
    const { outcome, vendorCode, vendorRequestId } = await proxy.lineOf(await proxy.send(...CALLS[name]));
    expect([outcome, vendorCode, vendorRequestId]).toEqual(expected);
  });

  test.each(['LimitExceeded.RateLimitExceeded', 'FailedOperation.WriteQpsLimit'])(
    'with %s is throttled, and still not resent',
    async (code) => {
      const { proxy } = await startBoth({
        changes: { tc3: { retry: { throttled: 2 } } },
        vendor: { answer: json(tencentError(code)) },
      });
      expect(await proxy.lineOf(await proxy.send(...CALLS.tc3))).toMatchObject({
        outcome: 'throttled',
        attempts: 1,
      });
    },
  );
});

describe('a request', () => {
  test.each(['/volc/DescribeProjects', '/bearer/a'])('to %s may be a GET with a body', async (target) => {
    const { proxy, vendor } = await startBoth();
    const reply = await proxy.send(target, { method: 'GET', headers: JSON_TYPE, body: '{}' });
    expect([reply.status, vendor.received[0].method, String(vendor.received[0].body)]).toEqual([
      200,
      'GET',
      '{}',
    ]);
  });

  test('to TOS may have its checksum behind its body', async () => {
    const { proxy, vendor } = await startBoth();
    const headers = { 'x-tos-content-sha256': 'STREAMING-UNSIGNED-PAYLOAD-TRAILER' };
    const body = '1\r\na\r\n0\r\nx-tos-hash-crc64ecma:1\r\n\r\n';
    expect((await proxy.send('/tos/a', { method: 'PUT', headers, body })).status).toBe(200);
    expect(vendor.received[0]).toMatchObject({ headers, body: Buffer.from(body) });
  });

  test('to TPNS may be an upload', async () => {
    const { proxy } = await startBoth();
    const body = '--b\r\nContent-Disposition: form-data; name="file"\r\n\r\na\r\n--b--\r\n';
    const { echo } = await proxy.send('/tpns/v3/push/package/upload', {
      headers: { 'content-type': 'multipart/form-data; boundary=b' },
      body,
    });
    expect(echo.body).toBe(body);
  });

  test.each([[{ token: 'real-token' }], [{}]])(
    "to Cloud Infinite loses the SDK's dummy token, with %j",
    async (token) => {
      const { proxy, vendor } = await startBoth({
        changes: { cos: { url: 'http://cos.ci.example.test', credentials: { ...KEY, ...token } } },
        vendor: { keys: [{ ...KEY, ...token }] },
      });
      expect((await proxy.send('/cos/', { headers: { 'x-ci-security-token': 'dummy' } })).status).toBe(200);
      expect(vendor.received[0].headers['x-ci-security-token']).toBe(token.token);
    },
  );

  test('may name its caller in x-api-key, under bearer', async () => {
    const { proxy, vendor } = await startBoth({ callers });
    expect(
      await proxy.lineOf(await proxy.send('/bearer/a', { headers: { 'x-api-key': TOKEN } })),
    ).toMatchObject({ caller: 'app', outcome: 'ok' });
    expect(vendor.received[0].rawHeaders.join()).not.toContain(TOKEN);
  });

  test('under bearer gets as long as the SDKs give it', () => {
    expect(load(withUpstream({ scheme: 'bearer' })).upstreams.get('a').timeout).toBe(600_000);
  });

  test.each([
    ['cos', 'cos.example.test/a%20b'],
    ['tos', '/tos/a%20b'],
  ])('to %s may be a copy, which the sandbox plays', async (name, source) => {
    const { proxy } = await startBoth();
    await proxy.send(`/${name}/a%20b`, { method: 'PUT', body: 'hello' });
    await proxy.send(`/${name}/c`, { method: 'PUT', headers: { [`x-${name}-copy-source`]: source } });
    expect((await proxy.send(`/${name}/c`)).text).toBe('hello');
  });
});

describe('a refusal can be read', () => {
  const CODE = 'Countersign.unauthenticated';

  test("by COS's Python SDK, which needs a Resource, or for a HEAD a header", async () => {
    const { proxy } = await startBoth({ callers });
    expect((await proxy.send('/cos/a&b', { headers: cosSdk })).text).toMatch(
      /<Code>Countersign.unauthenticated<.*<Resource>\/cos\/a&#38;b</,
    );
    expect(
      (await proxy.send('/cos/a', { method: 'HEAD', headers: cosSdk })).headers['x-cos-error-code'],
    ).toBe(CODE);
  });

  test.each(['HEAD', 'GET'])(
    'by a storage SDK, which takes a 404 to a %s for an absent object',
    async (method) => {
      const { proxy } = await startBoth();
      expect(
        await proxy.send('http://other-1.cos.example.test/a', { method, headers: cosSdk }),
      ).toMatchObject({ status: 400, error: 'unknown_upstream' });
    },
  );

  test.each([
    ['TLS', { ErrorCode: CODE, ErrorMessage: expect.stringContaining('token') }],
    ['air', { code: 401, message: expect.stringContaining(CODE), request_id: expect.any(String) }],
    ['cv', { code: 401, message: expect.stringContaining(CODE) }],
  ])("by the client for Volcengine's %s", async (service, fields) => {
    const { proxy } = await startBoth({ callers, changes: { volc: { service } } });
    expect((await proxy.send('/volc/a', { headers: volcSdk(service) })).json).toMatchObject(fields);
  });

  test("by XG's SDK for PHP, which needs status 200 and breaks on a quote", async () => {
    const { proxy } = await startBoth({ callers: { app: { token: TOKEN } } });
    const { status, text } = await proxy.send('/xg/v2/a', {
      headers: FORM_TYPE,
      body: `access_id=${TOKEN}&sign=0`,
    });
    expect([status, JSON.parse(text.replaceAll('\\', ''))]).toEqual([
      200,
      { ret_code: 403, err_msg: expect.stringContaining('forbidden') },
    ]);
  });

  test('by clients that would repeat a call which may have run', async () => {
    const { proxy } = await startBoth({ vendor: { answer: (response) => response.destroy() } });
    expect(await proxy.send(...CALLS.bearer)).toMatchObject({
      error: 'upstream_failed',
      headers: { 'x-should-retry': 'false' },
    });
  });
});
