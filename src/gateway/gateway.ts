import { randomUUID } from 'node:crypto';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import type { Config } from '../config/config.ts';
import { batched } from '../lib/async/batch.ts';
import { codeOf } from '../lib/errors.ts';
import { Refusal } from '../lib/http/refusal.ts';
import type { Log } from '../lib/log.ts';
import type { RequestRecord } from '../telemetry/record.ts';
import type { Tracer } from '../telemetry/tracer.ts';
import { shutDown } from '../upstream/failures.ts';
import { admit } from './admit.ts';
import { MemoryBudget, type MemoryBudgets } from './capacity/memory-budget.ts';
import { acceptTunnel } from './connect.ts';
import { Exchange } from './exchange.ts';
import { startForwarder } from './forwarder.ts';
import { labelOf, recordOf, recordOfRefusal } from './reporting/request-record.ts';
import { refuse, refuseOnSocket } from './respond.ts';
import { Snapshot, type SnapshotOptions } from './snapshot.ts';
import { LIMITS } from './transport/fixed-limits.ts';
import { Listener, type ListenerEvents, type ListenerInfo, type Tunnel } from './transport/listener.ts';

const CALLER_LEFT = new Error('the caller left');
/** For the last answers and log lines, once the drain is over. */
const GRACE_MS = 200;

export interface GatewayOptions extends SnapshotOptions {
  readonly tracing: Tracer | undefined;
  /** Called once for each request. `label` is its operation as metrics name it. */
  readonly onRecord: (record: RequestRecord, label?: string) => void;
}

export interface Urls {
  readonly main: string;
  /** The upstreams' own ports, by name. */
  readonly own: Readonly<Record<string, string>>;
}

/** An error that no step meant to throw. Its message could hold anything, so only its place is logged. */
function unexpected(error: unknown, { id }: Exchange, log: Log): Refusal {
  const frames = (error instanceof Error ? (error.stack ?? '').replace(error.message, '') : '').match(
    /(?<=^ {4}at ).*/gm,
  );
  log.error({ requestId: id, error: codeOf(error), frames }, 'internal error');
  return new Refusal(
    'internal',
    'Countersign met a fault of its own',
    'Report it, with the log lines of this request id',
  );
}

/** The caller's side as a whole: its listeners, the requests in flight, and the config that new ones get. */
export class Gateway implements ListenerEvents {
  snapshot: Snapshot;
  readonly inFlight = new Set<Exchange>();
  readonly budgets: MemoryBudgets = { all: new MemoryBudget(), unauthenticated: new MemoryBudget() };
  draining = false;
  readonly #options: GatewayOptions;
  readonly #listeners: Listener[] = [];
  #forward!: (exchange: Exchange) => void;
  #onIdle: (() => void) | undefined;
  #sweeper: NodeJS.Timeout | undefined;
  #answeredAtLastSweep: Exchange[] = [];

  constructor(config: Config, options: GatewayOptions) {
    this.#options = options;
    this.snapshot = new Snapshot(config, options);
    this.#followConfig();
  }

  async listen(): Promise<Urls> {
    this.#forward = await startForwarder({
      admit: (exchange) => admit(exchange, this.budgets),
      fail: (exchange, error) => {
        if (error === CALLER_LEFT) return;
        refuse(exchange, error instanceof Refusal ? error : unexpected(error, exchange, this.#options.log));
      },
    });
    this.#sweeper = setInterval(() => this.#dropStalledReaders(), LIMITS.lastBytesMs).unref();
    const { listen, tls, upstreams } = this.snapshot.config;
    const open = (upstream?: string): Listener => {
      const listener = new Listener(this, tls?.value, upstream);
      this.#listeners.push(listener);
      return listener;
    };
    const main = await open().listen(listen, '"listen" or COUNTERSIGN_LISTEN');
    const own: Record<string, string> = {};
    for (const { name, listen: address } of upstreams.values()) {
      if (address) own[name] = await open(name).listen(address, `upstreams.${name}.listen`);
    }
    return { main, own };
  }

  /** New requests get this config from now on. */
  apply(config: Config): void {
    this.snapshot = new Snapshot(config, this.#options, this.snapshot);
    this.#followConfig();
  }

  /** Takes up tokens and a certificate whose files have changed. */
  refreshSecrets(): void {
    this.snapshot.callers?.reindex();
    this.#followConfig();
  }

  /** Lets the requests in flight finish. Resolves to how many had not when `drainTimeout` ran out. */
  async drain(): Promise<number> {
    this.draining = true;
    clearInterval(this.#sweeper);
    for (const listener of this.#listeners) listener.stopAccepting();
    for (const { response } of this.inFlight) response.shouldKeepAlive = false;
    await this.#idle(this.snapshot.config.drainTimeout);
    const unfinished = this.inFlight.size;
    for (const { cancellation, call } of this.inFlight) cancellation.cancel(shutDown(call));
    await this.#idle(GRACE_MS);
    for (const listener of this.#listeners) listener.dropConnections();
    await this.#idle(GRACE_MS);
    return unfinished;
  }

  onRequest(
    request: IncomingMessage,
    response: ServerResponse,
    listener: ListenerInfo,
    tunnel: Tunnel | undefined,
  ): void {
    const exchange = new Exchange(request, response, listener, tunnel, this.snapshot);
    exchange.span = this.#options.tracing?.start(request.headers);
    if (this.draining) response.shouldKeepAlive = false;
    this.inFlight.add(exchange);
    response.on('close', () => this.#close(exchange));
    this.#forward(exchange);
  }

  onConnect(request: IncomingMessage, socket: Duplex, nested: boolean): Tunnel | undefined {
    try {
      return acceptTunnel(request, this.snapshot, nested);
    } catch (refusal) {
      this.#refuseOnSocket(socket, refusal as Refusal, 'CONNECT');
      return undefined;
    }
  }

  onMalformed(socket: Duplex, refusal: Refusal): void {
    const exchange = [...this.inFlight].find(
      ({ request, response }) => request.socket === socket && !response.destroyed,
    );
    if (!exchange) return socket.writable ? this.#refuseOnSocket(socket, refusal, '') : undefined;
    // Rubbish after a whole request is no answer to that request, which may be running.
    exchange.response.shouldKeepAlive = false;
    if (!exchange.request.complete) exchange.cancellation.cancel(refusal);
  }

  #refuseOnSocket(socket: Duplex, refusal: Refusal, method: string): void {
    const id = randomUUID();
    refuseOnSocket(socket, refusal, id);
    this.#options.onRecord(recordOfRefusal(id, method, refusal));
  }

  #close(exchange: Exchange): void {
    exchange.cancellation.cancel(CALLER_LEFT);
    this.#report(exchange);
  }

  readonly #report = batched((exchange: Exchange) => {
    const record = recordOf(exchange);
    this.budgets.all.used -= exchange.reservedBytes;
    this.inFlight.delete(exchange);
    const label = labelOf(exchange);
    exchange.span?.end(record, label);
    this.#options.onRecord(record, label);
    if (this.inFlight.size === 0) this.#onIdle?.();
  });

  /** A call's deadline ends with the vendor's reply, and a caller may still leave the last of it unread. */
  #dropStalledReaders(): void {
    for (const exchange of this.#answeredAtLastSweep) {
      if (this.inFlight.has(exchange)) exchange.response.destroy();
    }
    this.#answeredAtLastSweep = [...this.inFlight].filter(
      ({ response, call }) => response.writableEnded || (response.headersSent && call?.verdict),
    );
  }

  #followConfig(): void {
    const { maxBufferedBytes, tls } = this.snapshot.config;
    this.budgets.all.limit = maxBufferedBytes;
    this.budgets.unauthenticated.limit = maxBufferedBytes * LIMITS.unauthenticatedShare;
    if (tls) for (const listener of this.#listeners) listener.useCertificate(tls.value);
  }

  async #idle(withinMs: number): Promise<void> {
    if (this.inFlight.size === 0) return;
    let timer: NodeJS.Timeout | undefined;
    await new Promise<void>((resolve) => {
      this.#onIdle = resolve;
      timer = setTimeout(resolve, withinMs);
    });
    clearTimeout(timer);
  }
}
