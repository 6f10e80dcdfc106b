import { NO_BODY, needJsonObject, readBody, scanBody } from '../body.ts';
import { type Bytes, type Pair, fromText, hmac, constantTimeEqual, sortByName } from '../bytes.ts';
import type { Body, Call } from '../call.ts';
import { distinct, need, needDigits, needFresh, needMethod } from '../checks.ts';
import { NOTE, echo } from '../echo.ts';
import { tencentError } from '../envelopes/tencent.ts';
import { Refusal, isAuthentication } from '../refusal.ts';
import { json } from '../reply.ts';
import type { Service } from '../service.ts';

const scheme = 'tencent-speech';
const FLASH_WINDOW = 180;
const MAX_LIFE = 90 * 24 * 3600;
const LOWER = { id: 'secretid', time: 'timestamp', expiry: 'expired', signature: 'signature' };
const UPPER = { id: 'SecretId', time: 'Timestamp', expiry: 'Expired', signature: 'Signature' };
const signingFields = [...Object.values(LOWER), ...Object.values(UPPER), 'nonce', 'token'];

const synthesizes = ({ rawPath }: Call): boolean => rawPath.startsWith('/stream');

function verify(call: Call, prefix: string, pairs: Pair[], signature: Bytes): void {
  const names = synthesizes(call) ? UPPER : LOWER;
  const params = distinct(pairs);
  const time = Number(needDigits(params, names.time));
  if (call.rawPath.startsWith('/asr/flash/')) needFresh(call, time, FLASH_WINDOW);
  else {
    const life = Number(needDigits(params, names.expiry)) - time;
    if (life <= 0 || life >= MAX_LIFE) {
      throw new Refusal('invalid', `${names.expiry} must be within 90 days after ${names.time}.`);
    }
    if (names === LOWER && !/^[1-9]\d{0,9}$/.test(need(params, 'nonce'))) {
      throw new Refusal('invalid', 'nonce must be positive, with at most ten digits.');
    }
    needFresh(call, time, life, FLASH_WINDOW);
  }
  const signed = sortByName(pairs.filter(([name]) => name !== names.signature)).map(
    ([name, value]) => `${name}=${value}`,
  );
  const text = `${prefix}${call.host}${call.rawPath}?${signed.join('&')}`;
  const signedWith = (secret: string): boolean =>
    constantTimeEqual(hmac('sha1', secret, text).toString('base64'), signature);
  call.keyring.verifyWithToken(
    { scheme, id: need(params, names.id, 'unsigned'), signedWith },
    call.headers.get('x-tc-token') ?? params.get('token'),
    call.now,
  );
}

/** Numbers count as they are spelled, which JSON.parse would lose. */
function membersOf(body: Body): Pair[] {
  if (Object.values(needJsonObject(body)).some((value) => typeof value === 'object')) {
    throw new Refusal('invalid', 'No member may be null or nested.');
  }
  const tokens = (body.bytes?.toString() ?? '').match(/"(?:[^"\\]|\\.)*"|[^\s"{},:]+/g) ?? [];
  const texts = tokens.map((token) => fromText(token.startsWith('"') ? String(JSON.parse(token)) : token));
  return texts.flatMap((name, index): Pair[] => (index % 2 === 0 ? [[name, texts[index + 1] ?? '']] : []));
}

function failure(refusal: Refusal, call: Call): object {
  const [denied, invalid] = synthesizes(call) ? [10003, 10001] : [4002, 4001];
  return {
    code: isAuthentication(refusal) ? denied : invalid,
    message: refusal.message,
    request_id: call.requestId,
    Sandbox: NOTE,
  };
}

const success = (call: Call, body: Body): object => ({
  code: 0,
  message: 'success',
  request_id: call.requestId,
  Sandbox: echo(call, { scheme, body, signingFields }),
});

export const tencentSpeech: Service = {
  name: scheme,
  refuse: (refusal, call) =>
    call.rawPath === '/stream' ? tencentError(refusal, call) : json(failure(refusal, call)),

  // The upgrade succeeds whatever the signature, and the first frame has the verdict.
  accept(call) {
    try {
      verify(
        call,
        synthesizes(call) ? 'GET' : '',
        call.query,
        need(new Map(call.query), (synthesizes(call) ? UPPER : LOWER).signature, 'unsigned'),
      );
      return { frame: success(call, NO_BODY) };
    } catch (error) {
      if (error instanceof Refusal) return { frame: failure(error, call), last: true };
      throw error;
    }
  },

  async answer(call) {
    needMethod(call, 'POST');
    const body = synthesizes(call) ? await readBody(call) : await scanBody(call, 0);
    verify(
      call,
      'POST',
      synthesizes(call) ? membersOf(body) : call.query,
      need(call.headers, 'authorization', 'unsigned'),
    );
    call.accepted = { scheme, body, signingFields };
    // The body of /stream has the key id in it.
    return json(success(call, { ...body, bytes: undefined }));
  },
};
