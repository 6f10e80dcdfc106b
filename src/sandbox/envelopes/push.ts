import type { Call } from '../call.ts';
import { type Accepted, echo, NOTE } from '../echo.ts';
import type { Refusal } from '../refusal.ts';
import { json, type Reply } from '../reply.ts';

/** XG v2, XG v3 and TPNS share this envelope, each with its own codes. */
export function pushReply(call: Call, accepted: Accepted): Reply {
  return json({ ret_code: 0, err_msg: '', result: {}, Sandbox: echo(call, accepted) });
}

export function pushError(code: number, refusal: Refusal, status = 200): Reply {
  return json({ ret_code: code, err_msg: refusal.message, Sandbox: NOTE }, status);
}
