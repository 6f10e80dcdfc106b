import type { Accepted, Call } from '../call.ts';
import { NOTE, echo } from '../echo.ts';
import type { Refusal } from '../refusal.ts';
import { type Reply, json } from '../reply.ts';

/** XG v2, XG v3 and TPNS share this envelope, each with its own codes. */
export function pushReply(call: Call, accepted: Accepted): Reply {
  return json({ ret_code: 0, err_msg: '', result: {}, Sandbox: echo(call, accepted) });
}

export function pushError(code: number, refusal: Refusal, status = 200): Reply {
  return json({ ret_code: code, err_msg: refusal.message, Sandbox: NOTE }, status);
}
