import type { UpstreamConfig } from '../config/config.ts';
import { Refusal } from '../lib/http/refusal.ts';
import { type Callers, explicitToken, unauthenticated } from './access/authentication.ts';
import { COSTS } from './capacity/costs.ts';
import type { MemoryBudget } from './capacity/memory-budget.ts';
import type { Exchange } from './exchange.ts';
import { readBody } from './transport/body.ts';
import { LIMITS } from './transport/fixed-limits.ts';

/** For the SDKs that put their key id, and so the token, anywhere in a form. */
async function readUnauthenticatedBody(
  exchange: Exchange,
  { maxBody }: UpstreamConfig,
  budget: MemoryBudget,
): Promise<Buffer> {
  const memory = budget.reserve(undefined, COSTS.waitingRequest, exchange.cancellation);
  try {
    return await readBody(exchange, Math.min(maxBody, LIMITS.unauthenticatedBytes), memory);
  } catch (error) {
    const overOwnLimit =
      error instanceof Refusal && error.code === 'body_too_large' && maxBody > LIMITS.unauthenticatedBytes;
    throw overOwnLimit ? unauthenticated('A body over 1MB is not searched for a token') : error;
  } finally {
    memory.release();
  }
}

/** Finds the request's caller, or throws. */
export async function authenticate(
  exchange: Exchange,
  callers: Callers,
  upstream: UpstreamConfig,
  budget: MemoryBudget,
): Promise<void> {
  const { request, head, connection } = exchange;
  let token =
    explicitToken(request.headers) ?? connection.tunnel?.token ?? upstream.scheme.claim?.(head).keyId;
  const findInBody =
    token === undefined && head.bodyLength > 0 ? upstream.scheme.keyIdInBody?.(head) : undefined;
  if (findInBody) {
    exchange.body = await readUnauthenticatedBody(exchange, upstream, budget);
    token = findInBody(exchange.body);
  }
  exchange.caller = callers.authenticate(token);
  if (head.headers['x-api-key'] === token) delete (head.headers as Record<string, string>)['x-api-key'];
}
