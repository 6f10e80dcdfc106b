import { randomUUID } from 'node:crypto';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { CallerConfig, UpstreamConfig } from '../config/config.ts';
import { Cancellation } from '../lib/async/cancellation.ts';
import type { Headers } from '../lib/http/headers.ts';
import type { Refusal } from '../lib/http/refusal.ts';
import type { Operation } from '../schemes/scheme.ts';
import type { RequestSpan } from '../telemetry/tracer.ts';
import type { Call, Upload } from '../upstream/call.ts';
import type { Snapshot } from './snapshot.ts';
import type { ListenerInfo, Tunnel } from './transport/listener.ts';
import { type IncomingHead, parseHead } from './transport/request-head.ts';

/** One request and its reply. Each step writes here what it has found out, for the reply and the log. */
export class Exchange {
  readonly id = randomUUID();
  readonly startedAt = performance.now();
  readonly cancellation = new Cancellation();
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  readonly listener: ListenerInfo;
  readonly tunnel: Tunnel | undefined;
  /** The config that it began with, and ends with. */
  readonly snapshot: Snapshot;
  readonly head: IncomingHead;

  upstream: UpstreamConfig | undefined;
  service: string | undefined;
  cors: Headers | undefined;
  caller: CallerConfig | undefined;
  body: Buffer | undefined;
  upload: Upload | undefined;
  /** Of the budget for held bodies. */
  reservedBytes = 0;
  operation: Operation | undefined;
  wouldDeny: Refusal | undefined;
  call: Call | undefined;
  refusal: Refusal | undefined;
  span: RequestSpan | undefined;
  /** The caller is holding its body back until it gets 100 Continue. */
  expectsContinue: boolean;

  constructor(
    request: IncomingMessage,
    response: ServerResponse,
    listener: ListenerInfo,
    tunnel: Tunnel | undefined,
    snapshot: Snapshot,
  ) {
    this.request = request;
    this.response = response;
    this.listener = listener;
    this.tunnel = tunnel;
    this.snapshot = snapshot;
    this.head = parseHead(request, tunnel?.authority);
    this.expectsContinue = request.headers.expect !== undefined && request.httpVersion === '1.1';
  }

  /** Sent only when the body is wanted, so that a refused caller never has to upload it. */
  sendContinue(): void {
    if (this.expectsContinue) this.response.writeContinue();
    this.expectsContinue = false;
  }
}
