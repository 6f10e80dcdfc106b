import { Readable } from 'node:stream';
import type { Dispatcher } from 'undici';
import { type ReplyHeaders, first } from '../lib/http/headers.ts';
import { Refusal } from '../lib/http/refusal.ts';
import type { Verdict } from '../schemes/scheme.ts';
import type { Call, Outgoing } from './call.ts';
import type { Deadline } from './deadline.ts';
import { interrupted, invalidStatus, transportFailure } from './failures.ts';
import { SAMPLE_BYTES, sampleText } from './reply-sample.ts';

/** How long a reply is held in the hope that it ends, and can be judged before the caller sees any of it. */
const HOLD_MS = 50;
const STREAM_TYPE = /^\s*(text\/event-stream|[^;]*(ndjson|jsonl|json-seq|stream\+json)|audio\/|video\/)/i;
const TAIL_BYTES = 256;

export interface Reply {
  readonly statusCode: number;
  readonly headers: ReplyHeaders;
  /** A Buffer when the reply is whole, and the call's verdict therefore known. */
  readonly body: Buffer | Readable;
}

/** Sends a signed request once, and judges the reply as it passes. */
export class Attempt implements Dispatcher.DispatchHandler {
  readonly #call: Call;
  readonly #deadline: Deadline;
  readonly #onStreamEnd: () => void;
  #resolve!: (reply: Reply) => void;
  #reject!: (error: Error) => void;
  #controller: Dispatcher.DispatchController | undefined;
  #statusCode = 0;
  #headers: ReplyHeaders = {};
  readonly #start: Buffer[] = [];
  #length = 0;
  #tail: Buffer | undefined;
  #holdTimer: NodeJS.Timeout | undefined;
  #stream: Readable | undefined;
  #over = false;

  /** `onStreamEnd` runs when a reply that was handed over as a stream is over, whole or not. */
  constructor(call: Call, deadline: Deadline, onStreamEnd: () => void) {
    this.#call = call;
    this.#deadline = deadline;
    this.#onStreamEnd = onStreamEnd;
  }

  send({ target, headers, body }: Outgoing): Promise<Reply> {
    const call = this.#call;
    return new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
      call.waitingFor = 'connection';
      call.verdict = undefined;
      call.cancellation.onCancel((reason) => this.#fail(interrupted(call, reason)));
      if (this.#over) return;
      call.attempts++;
      const upload = call.upload?.(() => this.#deadline.restart());
      // Not idempotent, even a GET: these APIs change things whatever the method.
      const options = {
        method: call.request.method,
        path: target,
        headers,
        body: upload ?? body,
        idempotent: false,
      };
      call.upstream.pools.forHost(call.request.host).dispatch(options, this);
    });
  }

  /** undici calls this just before the first byte is written, which makes it the line between the two 502s. */
  onRequestStart(controller: Dispatcher.DispatchController): void {
    // A second start would be undici replaying the request on a new connection.
    if (this.#over || this.#controller) return controller.abort(new Error('not to be sent'));
    this.#controller = controller;
    this.#call.waitingFor = 'vendor';
  }

  onResponseStart(_: Dispatcher.DispatchController, statusCode: number, headers: ReplyHeaders): void {
    if (statusCode < 200) return;
    if (statusCode > 599) return this.#fail(invalidStatus(this.#call, statusCode));
    this.#statusCode = statusCode;
    this.#headers = headers;
    this.#call.skew = this.#call.upstream.clock.observe(headers);
    // These have no body. undici would fail one for the Content-Length that it may still carry.
    if (statusCode === 204 || statusCode === 304) return this.onResponseEnd();
    if (STREAM_TYPE.test(first(headers['content-type']) ?? '')) return this.#release();
    // Most replies end in the packet that they began in, and need no timer.
    queueMicrotask(() => {
      if (this.#over || this.#stream || this.#call.prepared.openReply) return;
      // When this process was the slow one, the rest is waiting in the socket, and is read first.
      this.#holdTimer = setTimeout(() => setImmediate(() => this.#release()), HOLD_MS);
    });
  }

  onResponseData(controller: Dispatcher.DispatchController, chunk: Buffer): void {
    if (this.#length <= SAMPLE_BYTES) this.#start.push(chunk);
    this.#length += chunk.length;
    if (this.#length > SAMPLE_BYTES) {
      this.#tail = Buffer.concat([
        this.#tail ?? this.#start.at(-2) ?? Buffer.of(),
        chunk.subarray(-TAIL_BYTES),
      ]).subarray(-TAIL_BYTES);
    }
    if (this.#stream) {
      this.#deadline.restart();
      if (this.#stream.push(chunk)) return;
      this.#call.waitingFor = 'reader';
      controller.pause();
    } else if (this.#length > SAMPLE_BYTES) {
      this.#release();
    }
  }

  onResponseEnd(): void {
    if (this.#over) return;
    const start = this.#start.length === 1 ? (this.#start[0] as Buffer) : Buffer.concat(this.#start);
    this.#call.verdict = this.#judge(start);
    this.#finish();
    if (this.#stream) this.#stream.push(null);
    else this.#resolve({ statusCode: this.#statusCode, headers: this.#headers, body: start });
  }

  onResponseError(_: Dispatcher.DispatchController, error: Error): void {
    if (!this.#over) this.#fail(transportFailure(this.#call, error));
  }

  #judge(start: Buffer): Verdict {
    const { upstream, request } = this.#call;
    const [status, headers] = [this.#statusCode, this.#headers];
    const tail = this.#tail && headers['content-encoding'] === undefined ? this.#tail.toString() : '';
    return upstream.config.scheme.classify({
      method: request.method,
      status,
      headers,
      text: sampleText(start, headers),
      tail,
    });
  }

  /** Stops holding the reply, and hands it over as a stream. */
  #release(): void {
    if (this.#over || this.#stream) return;
    clearTimeout(this.#holdTimer);
    this.#deadline.restart();
    const stream = new Readable({ read: () => this.#resume(), highWaterMark: SAMPLE_BYTES });
    // It may fail before anyone else is listening.
    this.#stream = stream.on('error', () => undefined);
    for (const chunk of this.#start) stream.push(chunk);
    this.#resolve({ statusCode: this.#statusCode, headers: this.#headers, body: stream });
  }

  #resume(): void {
    if (this.#over || this.#call.waitingFor !== 'reader') return;
    this.#call.waitingFor = 'vendor';
    this.#deadline.restart();
    this.#controller?.resume();
  }

  #fail(error: Error): void {
    if (this.#over) return;
    this.#finish();
    this.#controller?.abort(error);
    if (!this.#stream) return this.#reject(error);
    if (error instanceof Refusal) this.#call.failure = error;
    this.#stream.destroy(error);
  }

  #finish(): void {
    this.#over = true;
    clearTimeout(this.#holdTimer);
    if (this.#stream) this.#onStreamEnd();
  }
}
