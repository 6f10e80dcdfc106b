import { once } from 'node:events';
import http, { type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import https from 'node:https';
import type { AddressInfo } from 'node:net';
import type { Duplex } from 'node:stream';
import type { Certificate } from '../../config/config.ts';
import { cannotListen } from '../../config/listeners.ts';
import { codeOf } from '../../lib/errors.ts';
import { Refusal, badRequest } from '../../lib/http/refusal.ts';
import { type Address, formatAddress, isLoopback } from '../../network/address.ts';
import { LIMITS } from './fixed-limits.ts';
import type { Authority } from './request-head.ts';

/** The listener that a request came in on. */
export interface ListenerInfo {
  readonly port: number;
  readonly loopback: boolean;
  /** The upstream whose own port this is. */
  readonly upstream: string | undefined;
}

/** An accepted CONNECT. Requests inside it go to its host, and may rest on its token. */
export interface Tunnel {
  readonly authority: Authority;
  readonly token: string | undefined;
}

/** What to tell a caller whose bytes Node could not take for a request. Undefined when it has simply gone. */
function parserRefusal(error: unknown): Refusal | undefined {
  const code = codeOf(error);
  if (code === 'HPE_HEADER_OVERFLOW') {
    const cause = `The URL and headers are over the limit of ${LIMITS.headerBytes} bytes`;
    return new Refusal('body_too_large', cause, 'Send the parameters in the body of a POST');
  }
  if (code === 'ERR_HTTP_REQUEST_TIMEOUT') {
    return badRequest(`The headers did not arrive within ${LIMITS.headersMs / 1000}s`, 'Send them at once');
  }
  if (!code.startsWith('HPE_') || code === 'HPE_INVALID_EOF_STATE') return undefined;
  return badRequest(
    `The request is not well-formed HTTP/1.1, or its length is ambiguous (${code})`,
    'Percent-encode the URL, give one Content-Length or chunking, and use https only if "tls" is set',
  );
}

export interface ListenerEvents {
  onRequest(
    request: IncomingMessage,
    response: ServerResponse,
    listener: ListenerInfo,
    tunnel: Tunnel | undefined,
  ): void;
  /** Gives the tunnel, or refuses it on the socket. */
  onConnect(request: IncomingMessage, socket: Duplex, nested: boolean): Tunnel | undefined;
  onMalformed(socket: Duplex, refusal: Refusal): void;
}

const secureOptions = ({ cert, key }: Certificate): { cert: string; key: string } => ({
  cert,
  key: key.reveal(),
});

/** One port that callers connect to. */
export class Listener {
  readonly #server: Server | https.Server;
  readonly #tunnels = new WeakMap<Duplex, Tunnel>();
  readonly #unanswered = new WeakMap<Duplex, number>();
  readonly #events: ListenerEvents;
  #info: ListenerInfo;
  #certificate: Certificate | undefined;

  /** `upstream` is the one whose own port this is. */
  constructor(events: ListenerEvents, certificate: Certificate | undefined, upstream?: string) {
    this.#events = events;
    this.#certificate = certificate;
    this.#info = { port: 0, loopback: true, upstream };
    const options = {
      maxHeaderSize: LIMITS.headerBytes,
      headersTimeout: LIMITS.headersMs,
      connectionsCheckingInterval: LIMITS.headersMs / 10,
      // It would end long uploads too. Bodies have timers of their own.
      requestTimeout: 0,
      keepAliveTimeout: LIMITS.idleMs,
      requireHostHeader: false,
    };
    const server = certificate
      ? https.createServer({ ...options, ...secureOptions(certificate), handshakeTimeout: LIMITS.headersMs })
      : http.createServer(options);
    // Past its default count, Node drops headers in silence. Their size is limited anyway.
    server.maxHeadersCount = 0;
    for (const event of ['request', 'checkContinue', 'checkExpectation']) server.on(event, this.#onRequest);
    this.#server = server.on('connect', this.#onConnect).on('clientError', this.#onClientError);
  }

  /** Resolves to the base URL. `setting` is what to change when the address cannot be had. */
  async listen(address: Address, setting: string): Promise<string> {
    await once(this.#server.listen({ ...address, backlog: 4096 }), 'listening').catch((error: unknown) => {
      throw cannotListen(address, setting, error);
    });
    // A connection that could not be accepted is no reason to stop serving the others.
    this.#server.on('error', () => undefined);
    const bound = { ...address, port: (this.#server.address() as AddressInfo).port };
    this.#info = { ...this.#info, port: bound.port, loopback: isLoopback(bound.host) };
    return `${this.#certificate ? 'https' : 'http'}://${formatAddress(bound)}`;
  }

  /** For new connections. */
  useCertificate(certificate: Certificate): void {
    if (certificate === this.#certificate || !(this.#server instanceof https.Server)) return;
    this.#certificate = certificate;
    this.#server.setSecureContext(secureOptions(certificate));
  }

  /** Also closes the connections that are idle. */
  stopAccepting(): void {
    this.#server.close();
  }

  dropConnections(): void {
    this.#server.closeAllConnections();
  }

  #countUnanswered(socket: Duplex, change: number): number {
    const count = (this.#unanswered.get(socket) ?? 0) + change;
    this.#unanswered.set(socket, count);
    return count;
  }

  readonly #onRequest = (request: IncomingMessage, response: ServerResponse): void => {
    const { socket } = request;
    if (this.#countUnanswered(socket, 1) > LIMITS.pipelinedRequests) return void socket.destroy();
    response.on('close', () => this.#countUnanswered(socket, -1));
    const begin = (): void =>
      this.#events.onRequest(request, response, this.#info, this.#tunnels.get(socket));
    // A pipelined request waits its turn: if the connection ends first, it must not have run unanswered.
    if (response.socket) begin();
    else response.once('socket', () => process.nextTick(begin));
  };

  readonly #onConnect = (request: IncomingMessage, socket: Duplex, head: Buffer): void => {
    socket.on('error', () => socket.destroy());
    // Its answer would be taken for that of the request ahead of it, which may have run.
    if (this.#countUnanswered(socket, 0) > 0) return void socket.destroy();
    const tunnel = this.#events.onConnect(request, socket, this.#tunnels.has(socket));
    if (!tunnel) return;
    this.#tunnels.set(socket, tunnel);
    socket.write('HTTP/1.1 200 Connection established\r\n\r\n');
    if (head.length > 0) socket.unshift(head);
    this.#server.emit(this.#certificate ? 'secureConnection' : 'connection', socket);
  };

  readonly #onClientError = (error: Error, socket: Duplex): void => {
    const refusal = parserRefusal(error);
    if (refusal && (socket as Duplex & { bytesRead: number }).bytesRead > 0) {
      this.#events.onMalformed(socket, refusal);
    } else socket.destroy();
  };
}
