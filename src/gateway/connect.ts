import type { IncomingMessage } from 'node:http';
import { Refusal, badRequest } from '../lib/http/refusal.ts';
import { quoted } from '../lib/text/printable.ts';
import { parseAuthority } from '../network/address.ts';
import { INSTANCE, LOOP_HEADER } from '../network/dialer.ts';
import { explicitToken } from './access/authentication.ts';
import type { Snapshot } from './snapshot.ts';
import type { Tunnel } from './transport/connection.ts';

/**
 * Judges a CONNECT. None is ever dialled: Countersign itself answers inside it, which it can do
 * only for plain HTTP to an upstream's host. Tencent's Node SDK always talks to a proxy this way.
 */
export function acceptTunnel(
  { url = '', headers }: IncomingMessage,
  { router, callers }: Snapshot,
  nested: boolean,
): Tunnel {
  if (headers[LOOP_HEADER] === INSTANCE) {
    throw new Refusal(
      'forbidden',
      "Countersign's egress proxy leads back to Countersign",
      'Correct "proxy" or HTTPS_PROXY',
    );
  }
  const authority = parseAuthority(url);
  if (authority?.port === undefined || nested) {
    throw badRequest(
      'A CONNECT needs host:port, and cannot stand inside another',
      'Connect once, to port 80 of the vendor',
    );
  }
  // Without one here, each request inside has to bring its own.
  const token = explicitToken(headers);
  if (token !== undefined) callers?.authenticate(token);
  if (authority.port !== 80) {
    throw new Refusal(
      'forbidden',
      `Countersign cannot sign inside a tunnel to port ${authority.port}`,
      "Set the client's protocol to http:// and use http_proxy, or set its endpoint to Countersign and list that in no_proxy; the vendor is still reached over TLS",
    );
  }
  if (!router.hosts.has(authority)) {
    throw new Refusal(
      'unknown_upstream',
      `No upstream has the host ${quoted(authority.host)}`,
      'Add an upstream with that url, or list the host in no_proxy',
    );
  }
  return { authority, token };
}
