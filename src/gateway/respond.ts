import { randomUUID } from 'node:crypto';
import { STATUS_CODES } from 'node:http';
import type { Duplex } from 'node:stream';
import {
  HOP_BY_HOP,
  type Headers,
  type ReplyHeaders,
  first,
  namedInConnection,
} from '../lib/http/headers.ts';
import type { Refusal } from '../lib/http/refusal.ts';
import { KB } from '../lib/settings/units.ts';
import { SCHEMES } from '../schemes/registry.ts';
import { plainEnvelope } from '../schemes/reply/envelope.ts';
import type { Envelope, RefusedRequest, Scheme } from '../schemes/scheme.ts';
import type { Exchange } from './exchange.ts';
import { discardBody } from './transport/body.ts';
import type { CallerConnection } from './transport/connection.ts';
import { LIMITS } from './transport/fixed-limits.ts';

const REQUEST_ID = 'x-countersign-request-id';
/** An unread body up to this size is dropped, and the connection kept. */
const MAX_DISCARDED_BYTES = 64 * KB;
/** Only Countersign speaks for Countersign, and for who may read its replies and where it can be reached. */
const NOT_RELAYED = /^(x-countersign-|access-control-|alt-svc$)/;

function envelopeOf(refusal: Refusal, request: RefusedRequest, known: Scheme | undefined): Envelope {
  const { head } = request;
  const scheme = known ?? [...SCHEMES.values()].find((candidate) => head && candidate.isFromSdk?.(head));
  const { status, headers, body } = scheme?.envelope(refusal, request) ?? plainEnvelope(refusal);
  const own = {
    [REQUEST_ID]: request.id,
    'x-countersign-error': refusal.code,
    'content-length': String(Buffer.byteLength(body)),
  };
  return { status, headers: { ...headers, ...refusal.headers, ...own }, body };
}

/** Answers with one of Countersign's own errors, in the envelope that the caller's client expects. */
export function refuse(exchange: Exchange, refusal: Refusal): void {
  const { id, request, response, head, upstream, cors } = exchange;
  exchange.refusal = refusal;
  if (response.headersSent) return void response.destroy();
  const { status, headers, body } = envelopeOf(
    refusal,
    { id, head: head, body: exchange.body },
    upstream?.scheme,
  );
  const stillSending = head.bodyLength > 0 && !request.complete && !exchange.expectsContinue;
  if (stillSending && head.bodyLength > MAX_DISCARDED_BYTES) response.shouldKeepAlive = false;
  response.writeHead(status, STATUS_CODES[status], { ...headers, ...cors });
  if (!stillSending) return void response.end(body);
  response.write(body);
  discardBody(request, () => response.end());
}

function wireForm(refusal: Refusal, id: string): string {
  const { status, headers, body } = envelopeOf(refusal, { id, head: undefined, body: undefined }, undefined);
  const lines = Object.entries({ ...headers, connection: 'close' }).map(
    ([name, value]) => `${name}: ${value}\r\n`,
  );
  return `HTTP/1.1 ${status} ${STATUS_CODES[status] ?? ''}\r\n${lines.join('')}\r\n${body}`;
}

/** As `refuse`, where Node gives only a socket: for a CONNECT, or for bytes that are not HTTP. */
export function refuseOnSocket(socket: Duplex, refusal: Refusal, id: string): void {
  socket.end(wireForm(refusal, id));
  socket.resume();
  setTimeout(() => socket.destroy(), LIMITS.lingerMs).unref();
}

/**
 * Closes a connection now. One that is about to bring a request is told why. One that is merely kept
 * alive is not, as some clients would take that for the answer to a request that they make much later.
 */
export function dismiss(connection: CallerConnection, refusal: Refusal): void {
  const { socket, secure, used, unanswered, unfinishedHead } = connection;
  const speaksHttp = socket.writable && (!secure || 'encrypted' in socket);
  if (speaksHttp && unanswered.length === 0 && (!used || unfinishedHead > 0)) {
    socket.write(wireForm(refusal, randomUUID()));
  }
  socket.destroy();
}

export function answerPreflight({ id, response, cors }: Exchange, headers: Headers): void {
  response.writeHead(204, { ...headers, ...cors, [REQUEST_ID]: id }).end();
}

/** A vendor's reply headers, as the caller gets them. */
export function relayedHeaders(vendors: Readonly<ReplyHeaders>, { id, cors }: Exchange): ReplyHeaders {
  const named = namedInConnection(vendors.connection);
  const headers: ReplyHeaders = {};
  for (const name in vendors) {
    if (name === 'content-length' || HOP_BY_HOP.has(name) || NOT_RELAYED.test(name) || named.has(name)) {
      continue;
    }
    headers[name] = name === 'content-type' ? first(vendors[name]) : vendors[name];
  }
  headers[REQUEST_ID] = id;
  // Last, because Node re-encodes a Content-Disposition that follows it, and then rejects a Chinese file name.
  if (vendors['content-length'] !== undefined) headers['content-length'] = vendors['content-length'];
  return cors ? { ...headers, ...cors, vary: [vendors.vary ?? [], 'Origin'].flat().join(', ') } : headers;
}
