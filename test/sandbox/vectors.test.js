import { describe, expect, test } from 'vitest';
import { codeOf, stage, vectorFor, vectors } from './support.js';

const tencent = (window) => ({
  window,
  forged: [200, 'AuthFailure.SignatureFailure'],
  stale: [200, 'AuthFailure.SignatureExpire'],
});
const SCHEMES = {
  'tencent-tc3': tencent(300),
  'tencent-v1': tencent(300),
  'tencent-iot-device': tencent(300),
  'xg-v2': { window: 600, forged: [200, -103], stale: [200, -102] },
  tpns: { window: 300, forged: [200, 1008003], stale: [200, 1008003] },
  'aes-openid': { window: 300, forged: [200, 20005], stale: [200, 20005] },
  volcengine: { window: 900, forged: [401, 'SignatureDoesNotMatch'], stale: [403, 'InvalidTimestamp'] },
  'tencent-cos': {
    window: 900,
    forged: [403, 'SignatureDoesNotMatch'],
    stale: [403, 'AccessDenied'],
    early: [403, 'RequestTimeTooSkewed'],
  },
  'volcengine-tos': {
    window: 900,
    forged: [403, 'SignatureDoesNotMatch'],
    stale: [403, 'RequestTimeTooSkewed'],
  },
};
/** The store is empty, so these too mean that the signature passed. */
const PASSED = ['ok', 'NoSuchKey', 'NoSuchUpload'];
const outcome = (reply) => [reply.status, codeOf(reply)];

function changeOneByte(bytes, at) {
  const changed = Buffer.from(bytes);
  changed[at] ^= 1;
  return changed;
}

/** One change to each part of the request that the scheme signs. */
function forgeries({ scheme, options }, { host, body, query }) {
  // Only the last three digits of the time enter the key.
  if (scheme === 'aes-openid') return [{ body: changeOneByte(body, body.length - 2) }];
  const changes = scheme === 'tpns' ? [] : [{ host: String(changeOneByte(host, host.indexOf('.') + 1)) }];
  const bodyIsSigned = options?.placement !== 'query' && scheme !== 'volcengine-tos';
  if (body.length && bodyIsSigned) {
    changes.push({ body: changeOneByte(body, Buffer.from(body).indexOf('=') + 1) });
  }
  if (query.includes('=') && scheme !== 'xg-v2') changes.push({ query: query.replace('=', '=x') });
  return changes;
}

describe.each(vectors)('$scheme: $name', (vector) => {
  test('is accepted as signed, and refused with a byte changed', async () => {
    const { call, request, key } = await stage(vector);
    const replies = [];
    for (const change of forgeries(vector, request)) {
      replies.push(await call(change));
      expect(outcome(replies.at(-1))).toEqual(SCHEMES[vector.scheme].forged);
    }
    replies.push(await call());
    expect(PASSED).toContain(codeOf(replies.at(-1)));

    const { headers = {}, params = {}, stringToSign } = vector.expect;
    const signatures = [headers.sign, headers['x-tc-signature'], headers.authorization?.slice(-40)];
    const hidden = [
      key.secret,
      key.token,
      stringToSign,
      ...signatures,
      params.sign,
      params.Signature,
      params['X-Signature'],
    ];
    for (const reply of replies) {
      expect(reply.headers['x-sandbox']).toBe('countersign');
      expect(reply.text).toContain('no vendor was contacted');
      for (const value of hidden.filter(Boolean)) expect(reply.text).not.toContain(value);
    }
  });
});

describe.each(Object.entries(SCHEMES))('%s', (scheme, { window, forged, stale, early = stale }) => {
  test('accepts up to the edge of its window and no further', async () => {
    const { call, state } = await stage(vectorFor(scheme));
    const signedAt = state.now;
    const at = (seconds) => {
      state.now = signedAt + seconds * 1000;
      return call();
    };
    expect(outcome(await at(window + 1))).toEqual(stale);
    expect(outcome(await at(-window - 1))).toEqual(early);
    const edge = await at(window);
    expect(PASSED).toContain(codeOf(edge));
    expect(Date.parse(edge.headers.date)).toBe(Math.floor(state.now / 1000) * 1000);
  });

  test('reads its keys for each request, and tries all that share an id', async () => {
    const { call, state, key } = await stage(vectorFor(scheme));
    state.keys = [{ ...key, secret: 'another-secret-altogether' }];
    expect(outcome(await call())).toEqual(forged);
    state.keys.push(key);
    expect(PASSED).toContain(codeOf(await call()));
  });
});
