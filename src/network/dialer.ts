import { randomUUID } from 'node:crypto';
import { request } from 'node:http';
import { type Socket, connect } from 'node:net';
import tls from 'node:tls';
import { buildConnector } from 'undici';
import { codeOf } from '../lib/errors.ts';
import { type Address, formatAddress } from './address.ts';
import { type EgressProxy, isExcepted } from './egress-proxy.ts';

const CONNECT_TIMEOUT_MS = 10_000;

/** Marks our own CONNECTs, so that a proxy setting which leads back here is caught under any name. */
export const LOOP_HEADER = 'x-countersign-instance';
export const INSTANCE = randomUUID();

/** How to get to a host. None of it changes the Host that is sent or the name that TLS checks. */
export interface Egress {
  readonly connectTo?: Address | undefined;
  readonly proxy?: EgressProxy | undefined;
  /** Trust roots in PEM, besides the usual ones. */
  readonly ca?: string | undefined;
  /** The sandbox, which is spoken to in plain HTTP whatever the URL says. */
  readonly sandbox?: Address | undefined;
}

/** No connection came about, so nothing was sent. */
export class DialError extends Error {
  readonly reason: string;
  readonly remedy: string;

  constructor(reason: string, remedy: string) {
    super(`${reason}. ${remedy}`);
    this.reason = reason;
    this.remedy = remedy;
  }
}

function dial(address: Address, remedy: string): Promise<Socket> {
  return new Promise((resolve, reject) => {
    const socket = connect({ ...address, noDelay: true, keepAlive: true, keepAliveInitialDelay: 60_000 });
    const timer = setTimeout(() => fail('no answer in 10s'), CONNECT_TIMEOUT_MS);
    function fail(why: string): void {
      clearTimeout(timer);
      socket.destroy();
      reject(new DialError(`Cannot connect to ${formatAddress(address)} (${why})`, remedy));
    }
    socket.on('error', (error) => fail(codeOf(error)));
    socket.once('connect', () => {
      clearTimeout(timer);
      resolve(socket);
    });
  });
}

async function tunnel(proxy: EgressProxy, target: Address): Promise<Socket> {
  const remedy = `Check the upstream's "proxy", or HTTPS_PROXY and NO_PROXY`;
  const socket = await dial({ host: proxy.host, port: proxy.port }, remedy);
  const path = formatAddress(target);
  const headers: Record<string, string> = { host: path, [LOOP_HEADER]: INSTANCE };
  if (proxy.authorization) headers['proxy-authorization'] = proxy.authorization.reveal();
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => fail('no answer in 10s'), CONNECT_TIMEOUT_MS);
    function fail(why: string): void {
      clearTimeout(timer);
      socket.destroy();
      reject(new DialError(`The proxy ${formatAddress(proxy)} did not connect to ${path} (${why})`, remedy));
    }
    request({ method: 'CONNECT', path, headers, createConnection: () => socket })
      .on('error', (error) => fail(codeOf(error)))
      .on('connect', ({ statusCode }) => {
        clearTimeout(timer);
        if (statusCode === 200) resolve(socket);
        else fail(`status ${statusCode ?? 0}`);
      })
      .end();
  });
}

function trusting(ca: string): tls.SecureContext {
  // From Node 22.15 on, the default roots can be had with NODE_EXTRA_CA_CERTS and the system's in them.
  const { getCACertificates } = tls as { getCACertificates?: () => string[] };
  return tls.createSecureContext({ ca: [...(getCACertificates?.() ?? tls.rootCertificates), ca] });
}

/** undici takes ECONNRESET for the end of a reply that has no length, which would make a cut one look whole. */
function exposeReset(error: NodeJS.ErrnoException): void {
  if (error.code === 'ECONNRESET') error.code = 'CONNECTION_RESET';
}

/** The one way out of the process, for vendor calls and for fetching keys alike. */
export function dialer({ connectTo, proxy, ca, sandbox }: Egress): buildConnector.connector {
  // Stated outright, so that not even NODE_TLS_REJECT_UNAUTHORIZED=0 turns verification off.
  const secure = buildConnector({
    rejectUnauthorized: true,
    timeout: CONNECT_TIMEOUT_MS,
    secureContext: ca === undefined ? undefined : trusting(ca),
  });

  async function open(options: buildConnector.Options): Promise<Socket> {
    if (sandbox) return dial(sandbox, 'Start Countersign again');
    const https = options.protocol === 'https:';
    const named = { host: options.hostname, port: Number(options.port) || (https ? 443 : 80) };
    const target = connectTo ?? named;
    const socket =
      proxy && !isExcepted(proxy, named) && !isExcepted(proxy, target)
        ? await tunnel(proxy, target)
        : await dial(target, 'Check the address, DNS and the network');
    if (!https) return socket;
    return new Promise((resolve, reject) => {
      secure({ ...options, httpSocket: socket }, (error, secured) => {
        if (!error) return resolve(secured);
        socket.destroy();
        const remedy = 'Check the host name and this clock; for a private authority, set "caFile"';
        reject(new DialError(`TLS with ${named.host} failed (${codeOf(error)})`, remedy));
      });
    });
  }

  return (options, done) => {
    open(options).then(
      (socket) => done(null, socket.prependListener('error', exposeReset)),
      (error: unknown) => done(error as Error, null),
    );
  };
}
