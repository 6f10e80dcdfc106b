import { expect, test } from 'vitest';
import { FORM_TYPE, JSON_TYPE } from '../support/client.js';
import { startBoth } from '../support/proxy.js';

const MB = 1024 * 1024;
const json = (body) => ({ headers: JSON_TYPE, body });
const form = (body, headers) => ({ headers: { ...FORM_TYPE, ...headers }, body });
const nested = (depth) => `${'{"a":'.repeat(depth)}1${'}'.repeat(depth)}`;

test.each([
  ['an unknown upstream', '/tc4/', {}, 404, 'unknown_upstream', /did you mean .+tc3/],
  ['a scanner', '/manager/html', {}, 404, 'unknown_upstream', /no upstream/],
  ['no Action for TC3', '/tc3/', json('{}'), 400, 'bad_request', /no Action\. Send the X-TC-Action/],
  ['no Action for v1', '/v1/?a=1', {}, 400, 'bad_request', /no Action/],
  [
    'no Action for Volcengine',
    '/volc/',
    form('Action=A'),
    400,
    'bad_request',
    /no Action\. Send \?Action= in the query/,
  ],
  ['no Version', '/volcq/?Action=A', {}, 400, 'bad_request', /no Version.+set .+version/],
  ['a line break in an action', '/tc3/?Action=A%0D%0AX:1', {}, 400, 'bad_request', /malformed/],
  [
    'a query on a TC3 POST',
    '/tc3/?Action=A&Limit=1',
    json('{}'),
    400,
    'bad_request',
    /Limit.+would not be signed/,
  ],
  ['a query for the device gateway', '/device/device/publish?a=1', json('{}'), 400, 'bad_request', /query/],
  ['a form for TC3', '/tc3/?Action=A', form('a=1'), 415, 'unsupported_media_type', /tencent-v1/],
  [
    'text for v1',
    '/v1/?Action=A',
    { headers: { 'content-type': 'text/plain' }, body: 'a' },
    415,
    'unsupported_media_type',
    /text\/plain/,
  ],
  ['JSON for XG', '/xg/v2/a', json('{}'), 415, 'unsupported_media_type', /Send a form/],
  ['a form for AES', '/aes/x', form('a=1'), 415, 'unsupported_media_type', /JSON object/],
  [
    'a compressed form',
    '/volc/?Action=A',
    form('a', { 'content-encoding': 'gzip' }),
    415,
    'unsupported_media_type',
    /compressed/,
  ],
  ['malformed JSON', '/v1/?Action=A', json('{"a":1,}'), 400, 'bad_request', /malformed JSON/],
  [
    'malformed JSON without a type',
    '/tc3/?Action=A',
    { body: "{'a':1}" },
    400,
    'bad_request',
    /malformed JSON/,
  ],
  ['a JSON array', '/aes/x', json('[1]'), 400, 'bad_request', /not a JSON object/],
  [
    'JSON that is not UTF-8',
    '/aes/x',
    json(Buffer.from('{"a":"\xd6\xd0"}', 'latin1')),
    400,
    'bad_request',
    /UTF-8/,
  ],
  ['half a surrogate pair', '/v1/?Action=A', json('{"s":"\\ud800"}'), 400, 'bad_request', /s.+not UTF-8/],
  ['JSON 65 levels deep', '/aes/x', json(nested(65)), 400, 'bad_request', /64 levels/],
  ['JSON 100,000 levels deep', '/v1/?Action=A', json(nested(100_000)), 400, 'bad_request', /64 levels/],
  [
    'a broken escape in a query',
    '/tc3/?Action=A&p=100%',
    {},
    400,
    'bad_request',
    /broken percent escape.+%25/,
  ],
  [
    'a broken escape in a form',
    '/xg/v2/a',
    form('price=5%z'),
    400,
    'bad_request',
    /price.+broken percent escape/,
  ],
  ['a broken escape in a path', '/volc/%E4%B8', {}, 400, 'bad_request', /broken percent escape/],
  ['a control character in a path', '/cos/a%0Ab', {}, 400, 'bad_request', /control character/],
  ['a GBK value', '/v1/?Action=A&Name=%D6%D0', {}, 400, 'bad_request', /Name.+not UTF-8/],
  [
    'over 100,000 parameters',
    '/xg/v2/a',
    form('a&'.repeat(100_000)),
    400,
    'bad_request',
    /over 100000 parameters/,
  ],
  [
    'JSON that flattens to as many',
    '/v1/?Action=A',
    json(`{"":[${'1,'.repeat(100_000)}1]}`),
    400,
    'bad_request',
    /over 100000 parameters/,
  ],
  [
    'over 500,000 JSON values',
    '/aes/x',
    json(`{"a":[${'1,'.repeat(500_000)}1]}`),
    400,
    'bad_request',
    /over 500000 values/,
  ],
  [
    'prose that is taken for a form',
    '/xg/v2/a',
    form('my password is 100% secret'),
    400,
    'bad_request',
    /: A parameter has a broken/,
  ],
  [
    'a second action in a form',
    '/volc/?Action=A',
    { body: 'url=/?a=1&action=view' },
    400,
    'bad_request',
    /say what it is in Content-Type/,
  ],
  [
    'a second action in a part',
    '/tc3/?Action=A',
    {
      headers: { 'content-type': 'multipart/form-data; boundary=b' },
      body: `--b\r\nContent-Disposition: form-data; name ="Action"\r\nX: ${'x'.repeat(600)}\r\n\r\nB\r\n--b--`,
    },
    400,
    'bad_request',
    /Action field/,
  ],
  ['a name given twice', '/xg/v2/a?tag=1', form('tag=2'), 400, 'bad_request', /tag.+twice/],
  [
    'a GET with a body',
    '/tc3/?Action=A&Limit=1',
    { method: 'GET', body: '{}' },
    400,
    'bad_request',
    /GET cannot have a body/,
  ],
  ['a PUT for TC3', '/tc3/?Action=A', { method: 'PUT' }, 405, 'method_not_allowed', /Use GET, POST/],
  ['a TRACE, which would echo the key', '/bearer/', { method: 'TRACE' }, 405, 'method_not_allowed', /TRACE/],
  [
    'a TC3 body over 10MB',
    '/tc3/?Action=A',
    json(Buffer.alloc(10 * MB + 1)),
    413,
    'body_too_large',
    /10485760/,
  ],
  [
    'a form that outgrows 1MB when encoded',
    '/v1/?Action=A',
    form(`a=${'中'.repeat(120_000)}`),
    413,
    'body_too_large',
    /1048576/,
  ],
  [
    'a form that outgrows 1MB when signed',
    '/v1/?Action=A',
    form(`a=${'x'.repeat(MB - 50)}`),
    413,
    'body_too_large',
    /1048576/,
  ],
  [
    'JSON that explodes when flattened',
    '/v1/?Action=A',
    json(`{"${'k'.repeat(200_000)}":[${'1,'.repeat(200_000)}1]}`),
    413,
    'body_too_large',
    /1048576/,
  ],
  [
    'a GET that outgrows 32KB when signed',
    `/v1/?Action=A&a=${'x'.repeat(32_700)}`,
    {},
    413,
    'body_too_large',
    /32768.+POST/,
  ],
  ['a TC3 GET over 32KB', `/tc3/?Action=A&a=${'x'.repeat(33_000)}`, {}, 413, 'body_too_large', /32768/],
  [
    'headers over 64KB',
    '/tc3/',
    { headers: { 'x-big': 'x'.repeat(70_000) } },
    413,
    'body_too_large',
    /65536/,
  ],
])('%s is refused, and nothing is forwarded', async (_, target, options, status, error, message) => {
  const { proxy, vendor } = await startBoth({ changes: { volcq: { version: undefined } } });
  const reply = await proxy.send(target, options);
  expect(reply).toMatchObject({ status, error, text: expect.stringMatching(message) });
  expect(reply.text).toContain(`Countersign.${error}`);
  expect(await proxy.lineOf(reply)).toMatchObject({ outcome: 'refused', attempts: 0 });
  expect(vendor.connections).toBe(0);
});

test('what is just within the limits goes through', async () => {
  const { proxy } = await startBoth();
  expect((await proxy.send('/aes/x', json(nested(64)))).echo).toBeDefined();
  expect((await proxy.send(`/tc3/?Action=A&a=${'x'.repeat(32_000)}`)).echo).toBeDefined();
  const binary = { headers: { 'content-type': 'application/octet-stream' }, body: Buffer.alloc(10 * MB) };
  expect((await proxy.send('/tc3/?Action=A', binary)).echo.bodyBytes).toBe(10 * MB);
});

test("each refusal comes in its vendor's envelope, as exactly application/json", async () => {
  const { proxy } = await startBoth();
  const code = 'Countersign.method_not_allowed';
  const message = expect.stringContaining('TRACE');
  const both = expect.stringMatching(new RegExp(`^${code}: .*TRACE`));
  const envelopes = {
    tc3: (RequestId) => ({ Response: { Error: { Code: code, Message: message }, RequestId } }),
    volc: (RequestId) => ({ ResponseMetadata: { RequestId, Error: { Code: code, Message: message } } }),
    tos: (RequestId) => ({ Code: code, Message: message, RequestId }),
    xg: () => ({ ret_code: 405, err_msg: both }),
    aes: () => ({ code: 405, msg: both }),
    bearer: () => ({ error: { code, message } }),
  };
  for (const [name, envelope] of Object.entries(envelopes)) {
    const { json: body, headers } = await proxy.send(`/${name}/`, { method: 'TRACE' });
    expect(body).toEqual(envelope(headers['x-countersign-request-id']));
    expect(headers).toMatchObject({
      'content-type': 'application/json',
      allow: expect.stringContaining('POST'),
    });
  }
});

test("a caller's text stays text in an XML refusal", async () => {
  const { proxy } = await startBoth();
  const { text } = await proxy.send('/cos/a?%3Cb%3E%26%00%EF%BF%BF=1&%3Cb%3E%26%00%EF%BF%BF=2');
  expect(/<Message>(.*)<\/Message>/.exec(text)[1]).toContain('"&#60;b&#62;&#38;\uFFFD\uFFFD"');
});

test("Tencent's SDKs get their refusals with status 200, even for an unknown upstream", async () => {
  const { proxy } = await startBoth();
  for (const request of [
    ['/tc3/', { headers: { 'x-tc-requestclient': 'SDK_PYTHON_3' } }],
    ['/nowhere/', { headers: { 'x-tc-requestclient': 'SDK_PYTHON_3' } }],
    ['/v1/?RequestClient=SDK_GO_1'],
    ['/v1/', form('RequestClient=SDK_GO_1')],
  ]) {
    const { status, json: body, error } = await proxy.send(...request);
    expect([status, body.Response.Error.Code]).toEqual([200, `Countersign.${error}`]);
  }
});
