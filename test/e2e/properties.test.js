import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { awkward, awkwardParams, awkwardValue, encoders, holds, wireOf } from '../support/arbitraries.js';
import { FORM_TYPE, JSON_TYPE } from '../support/client.js';
import { startBoth } from '../support/proxy.js';
import { KEY } from '../support/vendor.js';

const ownParams = ({ params }) => params.filter(([name]) => !['Action', 'Version'].includes(name)).sort();

test.each(['/tc3/', '/v1/', '/volc/', '/volcq/', '/xg/v2/a'])(
  'a query to %s arrives as it was meant',
  async (path) => {
    const { proxy } = await startBoth();
    await holds(
      fc.asyncProperty(awkwardParams, encoders, async (given, encode) => {
        // Query placement lists the names with ";" between them.
        const params = given.filter(([name]) => path !== '/volcq/' || !name.includes(';'));
        const { echo } = await proxy.send(`${path}?Action=A&${wireOf(params, encode)}`);
        expect(ownParams(echo)).toEqual(params.toSorted());
      }),
    );
  },
);

test.each(['/v1/', '/volc/', '/xg/v2/a'])('a form to %s arrives as it was meant', async (path) => {
  const { proxy } = await startBoth();
  await holds(
    fc.asyncProperty(awkwardParams, encoders, async (params, encode) => {
      const { echo } = await proxy.send(`${path}?Action=A`, {
        headers: FORM_TYPE,
        body: wireOf(params, encode),
      });
      expect(ownParams(echo)).toEqual(params.toSorted());
    }),
  );
});

test.each(['/tc3/', '/volc/'])(
  'any bytes to %s arrive unchanged, with a length or in chunks',
  async (path) => {
    const { proxy } = await startBoth();
    await holds(
      fc.asyncProperty(
        fc.uint8Array({ minLength: 1, maxLength: 3000, size: 'max' }),
        fc.boolean(),
        async (bytes, chunked) => {
          const headers = {
            'content-type': 'application/octet-stream',
            ...(chunked && { 'transfer-encoding': 'chunked' }),
          };
          const { echo } = await proxy.send(`${path}?Action=A`, { headers, body: Buffer.from(bytes) });
          expect(echo.bodySha256).toBe(createHash('sha256').update(bytes).digest('hex'));
        },
      ),
    );
  },
);

/** JSON text with 64-bit numbers in it, and the flat parameters that it stands for. */
const { members } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    awkwardValue.map((text) => ({ json: JSON.stringify(text), flat: [['', text]] })),
    fc
      .bigInt(-(2n ** 63n), 2n ** 64n - 1n)
      .map((number) => ({ json: `${number}`, flat: [['', `${number}`]] })),
    fc.array(tie('value'), { maxLength: 3 }).map((items) => ({
      json: `[${items.map(({ json }) => json).join(' , ')}]`,
      flat: items.flatMap(({ flat }, index) => flat.map(([name, text]) => [`.${index}${name}`, text])),
    })),
    tie('members'),
  ),
  members: fc
    .uniqueArray(
      fc.tuple(
        awkward({ minLength: 1 }).filter((name) => !name.includes('.')),
        tie('value'),
      ),
      { selector: ([name]) => name, maxLength: 3 },
    )
    .map((pairs) => ({
      json: `{${pairs.map(([name, { json }]) => `${JSON.stringify(name)} :\n${json}`).join(',')}}`,
      flat: pairs.flatMap(([key, { flat }]) => flat.map(([name, text]) => [`.${key}${name}`, text])),
    })),
}));

test('JSON is flattened for v1, spliced for AES and left alone for TC3 and TPNS', async () => {
  const { proxy } = await startBoth();
  await holds(
    fc.asyncProperty(members, async ({ json, flat }) => {
      const echoOf = async (target) => (await proxy.send(target, { headers: JSON_TYPE, body: json })).echo;
      expect(ownParams(await echoOf('/v1/?Action=A'))).toEqual(
        flat.map(([name, text]) => [name.slice(1), text]).sort(),
      );
      expect(
        (await echoOf('/aes/x')).body.replace(new RegExp(`"openId":"${KEY.id}","time":\\d+,?`), ''),
      ).toBe(json);
      expect((await echoOf('/tc3/?Action=A')).body).toBe(json);
      expect((await echoOf('/tpns/v3/push/app')).body).toBe(json);
    }),
  );
});

test.each(['cos', 'tos'])(
  'an awkward key on %s reaches its object, or is refused for its dot segment',
  async (name) => {
    const { proxy, vendor } = await startBoth();
    const keys = fc.array(fc.oneof(awkward(), fc.constantFrom('..', '.', 'a..b', '..a', '')), {
      minLength: 1,
      maxLength: 3,
    });
    await holds(
      fc.asyncProperty(keys, fc.boolean(), async (segments, escapeSlashes) => {
        const key = `k/${segments.join('/')}`;
        const path = escapeSlashes
          ? encodeURIComponent(key)
          : encodeURI(key).replace(/[?#]/g, encodeURIComponent);
        const put = await proxy.send(`/${name}/${path}`, { method: 'PUT', body: key });
        if (key.split(/[/\\]/).some((segment) => /^\.\.?(;|$)/.test(segment))) {
          expect([put.error, put.text]).toEqual(['bad_request', expect.stringContaining('segment')]);
        } else {
          expect(decodeURIComponent(vendor.received.at(-1).url)).toBe(`/${key}`);
          expect((await proxy.send(`/${name}/${encodeURIComponent(key)}`)).text).toBe(key);
        }
      }),
      100,
    );
  },
);
