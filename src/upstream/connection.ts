import type { Duplex } from 'node:stream';
import { Client, type Dispatcher } from 'undici';
import { KB } from '../lib/settings/units.ts';
import { type Dialer, asConnector } from '../network/dialer.ts';
import { InterimReplies } from './interim-replies.ts';

export const MAX_REPLY_HEADER_BYTES = 64 * KB;

/** One connection to a vendor's host, for one request at a time. It is dialled when it is first used. */
export class Connection {
  readonly #client: Client;
  readonly #closing = new AbortController();
  readonly #interim = new InterimReplies();
  #dialledAt = performance.now();
  #socket: Duplex | undefined;

  constructor(origin: string, dial: Dialer, onDisconnect: (connection: Connection) => void) {
    this.#client = new Client(origin, {
      connect: asConnector(async (options) => {
        this.#dialledAt = performance.now();
        const socket = await dial(options, this.#closing.signal);
        this.#socket = socket;
        // Paused, a socket emits each chunk just as undici reads it.
        return socket.pause().on('data', this.#interim.relabel);
      }),
      // undici's own timers are off: they are coarse, and would compete with the request's deadline.
      headersTimeout: 0,
      bodyTimeout: 0,
      keepAliveMaxTimeout: 60_000,
      maxHeaderSize: MAX_REPLY_HEADER_BYTES,
    }).on('disconnect', () => onDisconnect(this));
  }

  /** Milliseconds. */
  get age(): number {
    return performance.now() - this.#dialledAt;
  }

  /** The socket has yet to pass some of a request to the system, and is reading from its body's memory. */
  get isWriting(): boolean {
    return this.#socket?.writableLength !== 0;
  }

  dispatch(options: Dispatcher.DispatchOptions, handler: Dispatcher.DispatchHandler): void {
    this.#client.dispatch(options, handler);
  }

  /** To be called as a request is written. */
  expectReply(): void {
    this.#interim.expectReply();
  }

  /** The socket has become a WebSocket's, and its frames must not be taken for replies. */
  handOver(socket: Duplex): void {
    socket.off('data', this.#interim.relabel).pause();
    void this.#client.close();
  }

  /** Also ends a dial that is under way. */
  close(): void {
    this.#closing.abort();
    void this.#client.destroy();
  }
}
