import { type SecureContext, TLSSocket } from 'node:tls';
import { codeOf } from '../../lib/errors.ts';
import { type Refusal, badRequest } from '../../lib/http/refusal.ts';
import type { CallerConnection } from './connection.ts';
import { LIMITS } from './fixed-limits.ts';

/** Node's clients check the certificate only once the handshake is over, and then simply leave. */
const SUSPECT_MS = 1000;

const untrusted = (host: string, how: string): Refusal =>
  badRequest(
    `The client ended its tunnel to ${host} without a request (${how}), and probably does not trust Countersign's authority`,
    "Name the authority's certificate in its SSL_CERT_FILE, REQUESTS_CA_BUNDLE or NODE_EXTRA_CA_CERTS, or add it to its Java trust store",
  );

export interface HandshakeEvents {
  onSecure(socket: TLSSocket): void;
  /** Nothing can be said to the caller, so this is only for the log. */
  onFailure(refusal: Refusal): void;
}

/** Answers a caller's TLS inside its tunnel, as `host`. */
export function acceptTls(
  connection: CallerConnection,
  host: string,
  secureContext: SecureContext,
  events: HandshakeEvents,
): void {
  const outer = connection.socket;
  let failure: Refusal | undefined;
  let securedAt = Infinity;
  connection.opaque = connection.secure = true;
  const socket = new TLSSocket(outer, {
    isServer: true,
    secureContext,
    ALPNProtocols: ['http/1.1'],
    SNICallback(name, done) {
      if (name.toLowerCase().replace(/\.$/, '') === host) {
        done(null, secureContext);
        return;
      }
      done(
        (failure = badRequest(
          `The TLS name is not the tunnel's host, ${host}`,
          'Open a tunnel for each host',
        )),
      );
    },
  });
  const timer = setTimeout(() => {
    failure = badRequest(
      `The tunnel to ${host} saw no TLS handshake in ${LIMITS.headersMs / 1000}s`,
      'Begin it at once',
    );
    socket.destroy();
  }, LIMITS.headersMs).unref();
  socket.once('secure', () => {
    clearTimeout(timer);
    securedAt = performance.now();
    connection.continueOn(socket);
    events.onSecure(socket);
  });
  socket.on('error', (error) => {
    const code = codeOf(error);
    failure ??= /HTTP_REQUEST|WRONG_VERSION|PROTOCOL/.test(code)
      ? badRequest(
          `The tunnel to ${host} does not carry TLS 1.2 or later with HTTP/1.1 (${code})`,
          'Use https, or port 80 for plain HTTP',
        )
      : untrusted(host, code);
    socket.destroy();
  });
  socket.once('end', () => connection.opaque && socket.destroy());
  socket.once('close', () => {
    clearTimeout(timer);
    outer.destroy();
    if (!connection.used && performance.now() - securedAt < SUSPECT_MS) {
      events.onFailure(failure ?? untrusted(host, 'closed'));
    }
  });
}
