import { readFileSync } from 'node:fs';
import { afterEach, describe, expect, test } from 'vitest';
import { MASK, Secret } from '../../src/lib/secret.ts';
import { SCHEMES } from '../../src/schemes/registry.ts';
import { stepsOf } from '../../src/schemes/scheme.ts';

const vectors = JSON.parse(readFileSync(new URL('../vectors.json', import.meta.url), 'utf8'));
const zone = process.env.TZ;
afterEach(() => {
  if (zone === undefined) delete process.env.TZ;
  else process.env.TZ = zone;
});

function sign({ scheme: name, request, options = {}, credentials, time, nonce }) {
  const scheme = SCHEMES.get(name);
  const headers = Object.fromEntries(
    Object.entries(request.headers).map(([key, value]) => [key.toLowerCase(), value]),
  );
  // This SDK never hashes a payload, and says so in a header.
  if (options.variant?.payload === 'unsigned') headers['x-tos-content-sha256'] = 'UNSIGNED-PAYLOAD';
  const token = credentials.token ?? headers['x-cos-security-token'];
  const bytes =
    request.bodyBase64 === undefined ? Buffer.from(request.body) : Buffer.from(request.bodyBase64, 'base64');
  const body = scheme.streams && bytes.length > 0 ? 'streamed' : bytes;
  // A v1 vector without SignatureMethod is SHA-1.
  const settings =
    name === 'tencent-v1' ? { algorithm: 'HmacSHA1' } : { ...options, expires: options.expires?.toString() };
  const prepared = scheme.prepare(
    { ...request, headers, body, atRoot: request.path === '/', maxBody: Infinity },
    settings,
  );
  const key = {
    id: credentials.id ?? '',
    secret: new Secret(credentials.secret),
    token: token && new Secret(token),
  };
  return prepared.sign(key, Date.parse(time), nonce);
}

function check(vector) {
  const { headers = {}, params = {}, bodyFields, ...steps } = vector.expect;
  const signed = sign(vector);
  const separator = vector.options?.variant?.separator;
  const authorization = separator
    ? { authorization: signed.headers.authorization.replaceAll(',', separator) }
    : {};
  expect({ ...signed.headers, ...authorization }).toMatchObject(headers);

  const sent = new URLSearchParams(signed.target.split('?')[1] ?? signed.body?.toString());
  for (const [name, value] of Object.entries(params)) expect(sent.getAll(name)).toEqual([value]);
  if (bodyFields) {
    expect(JSON.parse(signed.body)).toEqual({ ...JSON.parse(vector.request.body), ...bodyFields });
  }

  const { secret } = vector.credentials;
  for (const [name, value] of Object.entries(steps)) {
    expect(stepsOf(signed)[name].replace(MASK, name === 'key' ? secret.slice(0, 13) : secret)).toBe(value);
  }
}

describe.each(['UTC', 'Asia/Shanghai', 'America/Los_Angeles'])('in the time zone %s', (timeZone) => {
  test.each(vectors.map((vector) => [vector.scheme, vector.name, vector]))('%s: %s', (_, __, vector) => {
    process.env.TZ = timeZone;
    expect(new Date(0).getHours()).toBe({ UTC: 0, 'Asia/Shanghai': 8, 'America/Los_Angeles': 16 }[timeZone]);
    check(vector);
  });
});

test('schemes that count seconds drop the fraction', () => {
  const at = (scheme) =>
    sign({ ...vectors.find((vector) => vector.scheme === scheme), time: '2026-01-01T00:00:00.999Z' });
  expect(at('tencent-tc3').headers['x-tc-timestamp']).toBe('1767225600');
  expect(at('tencent-v1').target).toContain('Timestamp=1767225600&');
  expect(at('xg-v2').body.toString()).toContain('timestamp=1767225600&');
  expect(at('tencent-iot-device').headers['x-tc-timestamp']).toBe('1767225600');
  expect(at('tpns').headers.timestamp).toBe('1767225600');
  expect(at('tencent-cos').headers.authorization).toContain('q-sign-time=1767225600;1767226500&');
  expect(at('volcengine').headers['x-date']).toBe('20260101T000000Z');
});

test('aes-openid has a 16-byte key at every millisecond, and the same time in key and body', () => {
  const vector = vectors.find(({ scheme }) => scheme === 'aes-openid');
  for (let ms = 0; ms < 1000; ms++) {
    const { body, steps } = sign({ ...vector, time: new Date(1_767_225_600_000 + ms).toISOString() });
    const { time } = JSON.parse(body);
    expect(time).toBe(ms < 100 ? 1_767_225_599_999 : 1_767_225_600_000 + ms);
    expect(steps.key).toBe(`${MASK}${time % 1000}`);
  }
});
