import type { Call, Stub } from '../call.ts';
import type { Reply, ReplyHeaders } from '../reply.ts';
import { envelopeOf } from './envelopes.ts';
import { parseExact } from './exact-json.ts';
import { replacesAnswer } from './script.ts';

function answerOf({ reply, error, message, body = Buffer.alloc(0) }: Stub, call: Call): Reply {
  if (reply !== undefined) return envelopeOf(call).reply(parseExact(reply) as object, call);
  if (error !== undefined) return envelopeOf(call).error(error, message ?? 'A stub gave this error.', call);
  const start = body.toString('latin1', 0, 64).trimStart();
  const type = /^(data|event):/.test(start)
    ? 'text/event-stream'
    : /^[{[]/.test(start)
      ? 'application/json'
      : 'application/octet-stream';
  return { status: 200, headers: { 'Content-Type': type }, body };
}

/** Later ones win, in whatever letter case. */
function merged(...all: ReplyHeaders[]): ReplyHeaders {
  return Object.fromEntries(
    new Map(all.flatMap(Object.entries<string>).map((header) => [header[0].toLowerCase(), header])).values(),
  );
}

/** The stub's answer, or else the `usual` one with the stub's headers. */
export function play(stub: Stub, call: Call, usual: Reply): Reply {
  const answer = replacesAnswer(stub) ? answerOf(stub, call) : usual;
  // Some SDKs read no reply without their vendor's request id.
  const ids = Object.entries(usual.headers).filter(([name]) => /request-?id$/i.test(name));
  return {
    ...answer,
    status: stub.status ?? answer.status,
    headers: merged(Object.fromEntries(ids), answer.headers, stub.headers),
  };
}
