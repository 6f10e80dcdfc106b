import { numericEnvelope } from '../reply/envelope.ts';
import { type Codes, numericCode, verdict } from '../reply/verdict.ts';
import type { ReplySample, Verdict } from '../scheme.ts';

/** XG v3 and TPNS, which both also take Basic authentication. */
export const PUSH_V3_CODES: Codes = { 10104: 'key', 1008003: 'signature', 1008028: 'throttled' };

export function classifyPush(reply: ReplySample, codes: Codes): Verdict {
  return verdict(reply, codes, numericCode(reply.text, 'ret_code', 'retCode'));
}

export const pushEnvelope = numericEnvelope('ret_code', 'err_msg');
