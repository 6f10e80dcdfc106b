import { randomUUID } from 'node:crypto';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { Cancellation } from '../common/cancellation.ts';
import type { Headers } from '../common/headers.ts';
import type { Refusal } from '../common/refusal.ts';
import type { CallerConfig, UpstreamConfig } from '../config/config.ts';
import type { Operation } from '../schemes/scheme.ts';
import type { RequestSpan } from '../telemetry/tracing.ts';
import type { Call } from '../upstream/call.ts';
import { type Authority, type Incoming, readIncoming } from './incoming.ts';
import type { Entrance } from './router.ts';
import type { Runtime } from './runtime.ts';

/** An accepted CONNECT. Requests inside it go to its host, and may rest on its token. */
export interface Tunnel {
  readonly authority: Authority;
  readonly token: string | undefined;
}

/** One request and its reply. Each step writes here what it has found out, for the reply and the log. */
export class Exchange {
  readonly id = randomUUID();
  readonly startedAt = performance.now();
  readonly cancellation = new Cancellation();
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  readonly entrance: Entrance;
  readonly tunnel: Tunnel | undefined;
  /** The config that it began with, and ends with. */
  readonly runtime: Runtime;
  readonly incoming: Incoming;

  upstream: UpstreamConfig | undefined;
  service: string | undefined;
  cors: Headers | undefined;
  caller: CallerConfig | undefined;
  body: Buffer | undefined;
  /** Of the budget for held bodies. */
  reservedBytes = 0;
  operation: Operation | undefined;
  wouldDeny: Refusal | undefined;
  call: Call | undefined;
  refusal: Refusal | undefined;
  span: RequestSpan | undefined;
  /** The caller is holding its body back until it gets 100 Continue. */
  awaitsInvitation: boolean;

  constructor(
    request: IncomingMessage,
    response: ServerResponse,
    entrance: Entrance,
    tunnel: Tunnel | undefined,
    runtime: Runtime,
  ) {
    this.request = request;
    this.response = response;
    this.entrance = entrance;
    this.tunnel = tunnel;
    this.runtime = runtime;
    this.incoming = readIncoming(request, tunnel?.authority);
    this.awaitsInvitation = request.headers.expect !== undefined && request.httpVersion === '1.1';
  }

  /** Sent only when the body is wanted, so that a refused caller never has to upload it. */
  inviteBody(): void {
    if (this.awaitsInvitation) this.response.writeContinue();
    this.awaitsInvitation = false;
  }
}
