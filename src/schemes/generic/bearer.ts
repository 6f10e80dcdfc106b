import { bearerToken, isHeaderSafe } from '../../lib/http/headers.ts';
import { peekJson } from '../encoding/json.ts';
import { REST_METHODS } from '../options.ts';
import { plainEnvelope } from '../reply/envelope.ts';
import { requestIdHeader, verdict } from '../reply/verdict.ts';
import type { Scheme } from '../scheme.ts';
import { withAuthorization } from './authorization-header.ts';

const options = {} as const;

export const bearer: Scheme<typeof options> = {
  name: 'bearer',
  options,
  methods: REST_METHODS,
  streams: true,
  idOptional: true,
  secretHeaders: ['authorization'],
  example: {
    target: '/chat/completions',
    headers: { 'Content-Type': 'application/json' },
    body: '{"model":"demo","stream":true,"messages":[{"role":"user","content":"Hi"}]}',
  },
  claim: ({ authorization }) => ({ keyId: bearerToken(authorization) }),
  envelope: plainEnvelope,

  checkCredential: ({ secret }) =>
    isHeaderSafe(secret.reveal())
      ? undefined
      : 'the secret has a line break or a character outside ASCII. Copy it again',

  classify(reply) {
    const code = reply.text.includes('"error"') ? peekJson(reply.text).get('error.code') : undefined;
    return verdict(reply, {}, code, requestIdHeader(reply, 'x-request-id'));
  },

  prepare: (request) => withAuthorization(request, ({ secret }) => `Bearer ${secret.reveal()}`),
};
