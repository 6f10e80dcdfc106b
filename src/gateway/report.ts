import type { Refusal } from '../common/refusal.ts';
import { shellCommand } from '../common/shell.ts';
import { printable } from '../common/text.ts';
import { MAX_CORRECTION_MS, SIGNIFICANT_SKEW_MS } from '../network/date-header.ts';
import type { VerdictKind } from '../schemes/scheme.ts';
import { withQuery } from '../schemes/shared/params.ts';
import type { Outcome, RequestRecord } from '../telemetry/record.ts';
import type { Call } from '../upstream/call.ts';
import type { Exchange } from './exchange.ts';
import { qualified } from './policy.ts';
import { basePathOf } from './route.ts';

const CALLER_LEFT = 499;

const OUTCOME_OF: Record<VerdictKind, Outcome> = {
  ok: 'ok',
  signature: 'auth_error',
  key: 'auth_error',
  clock: 'auth_error',
  token: 'auth_error',
  throttled: 'throttled',
  error: 'vendor_error',
};

function outcomeOfRefusal({ status, code }: Refusal): Outcome {
  return status < 500 || code === 'overloaded' ? 'refused' : 'failed';
}

function outcomeOf({ response, refusal, call }: Exchange): Outcome {
  if (refusal) return outcomeOfRefusal(refusal);
  if (call?.failure) return 'failed';
  if (!response.writableEnded) return 'cancelled';
  return call?.verdict ? OUTCOME_OF[call.verdict.kind] : 'ok';
}

function clockCause({ skew, upstream }: Call): string {
  if (skew === undefined) {
    return "This host's clock is wrong, and the reply has no Date to correct it by. Fix the clock";
  }
  if (Math.abs(skew) < SIGNIFICANT_SKEW_MS) {
    return "The clocks agree, so the signature ran out on its way. Check the upstream's expires or validTime";
  }
  const gap = `This host's clock is ${Math.round(Math.abs(skew) / 1000)}s ${skew > 0 ? 'behind' : 'ahead of'} the vendor's`;
  if (!upstream.config.correctClock) return `${gap}, and correctClock is off. Fix the clock`;
  return Math.abs(skew) > MAX_CORRECTION_MS
    ? `${gap}, which is too far to correct. Fix the clock`
    : `${gap}. Fix the clock`;
}

function likelyCause(call: Call): string {
  const credential = `the credential ${call.upstream.config.key.name}`;
  switch (call.verdict?.kind) {
    case 'clock':
      return clockCause(call);
    case 'key':
      return `The vendor does not know the key of ${credential}. Check that it is active, and belongs to this account and site`;
    case 'token':
      return `The token of ${credential} has expired, or belongs to another key. Renew id, secret and token together`;
    default:
      return `The secret of ${credential} does not belong to its id; or the upstream's url or service is wrong; or something on the way changes requests`;
  }
}

/** Signs the same operation at the same time, with none of the caller's parameters. */
function explainCommand(
  { runtime: { config } }: Exchange,
  { upstream, request, prepared, signedAt = 0 }: Call,
): string {
  const { service, method, path, atRoot } = request;
  const rest = atRoot ? '/' : path.slice(basePathOf(upstream.config, service).replace(/\/$/, '').length);
  const target = `/${upstream.config.name}${service === undefined ? '' : `/${service}`}${rest}`;
  const file = config.file === undefined ? [] : ['--config', config.file];
  const time = new Date(signedAt).toISOString();
  return shellCommand([
    'countersign',
    'sign',
    ...file,
    '-X',
    method,
    '--time',
    time,
    withQuery(target, prepared.operation.query ?? ''),
  ]);
}

/** A vendor's code or id is logged only when it looks like one, and not like a piece of some message. */
const identifier = (text: string | undefined): string | undefined =>
  text !== undefined && /^[\w.:+/=-]{1,128}$/.test(text) ? text : undefined;

export function recordOf(exchange: Exchange): RequestRecord {
  const { call, response, operation } = exchange;
  const outcome = outcomeOf(exchange);
  const refusal = exchange.refusal ?? call?.failure;
  const refused = outcome === 'auth_error' ? call : undefined;
  return {
    requestId: exchange.id,
    caller: exchange.caller?.name,
    upstream: exchange.upstream?.name,
    operation: operation && printable(qualified(exchange.service, operation.name), 300),
    method: exchange.incoming.method,
    status: response.headersSent ? response.statusCode : CALLER_LEFT,
    outcome,
    error: refusal?.code,
    reason: refusal?.message,
    vendorCode: identifier(call?.verdict?.code),
    vendorRequestId: identifier(call?.verdict?.requestId),
    attempts: call?.attempts ?? 0,
    durationMs: Math.round((performance.now() - exchange.startedAt) * 10) / 10,
    likelyCause: refused && likelyCause(refused),
    explain: refused && explainCommand(exchange, refused),
    wouldDeny: exchange.wouldDeny?.message,
    traceId: exchange.span?.traceId,
  };
}

/** The operation as metrics and span names have it. */
export function labelOf({ operation, service }: Exchange): string | undefined {
  return operation && qualified(service, operation.label ?? operation.name);
}

/** For a refusal that never became an exchange. */
export function recordOfRefusal(
  requestId: string,
  method: string,
  { status, code, message }: Refusal,
): RequestRecord {
  return {
    requestId,
    method,
    status,
    outcome: 'refused',
    error: code,
    reason: message,
    attempts: 0,
    durationMs: 0,
  };
}
