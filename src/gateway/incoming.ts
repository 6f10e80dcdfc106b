import type { IncomingHttpHeaders } from 'node:http';
import { HOP_BY_HOP, type Headers, namedInConnection } from '../common/headers.ts';
import { badRequest } from '../common/refusal.ts';
import { parseAuthority } from '../network/address.ts';
import type { RequestHead } from '../schemes/scheme.ts';
import { escapeByte } from '../schemes/shared/params.ts';
import { readableCodings } from '../upstream/sample.ts';

/** What is needed of Node's IncomingMessage, so that `countersign sign` can make one too. */
export interface Message {
  readonly method?: string | undefined;
  readonly url?: string | undefined;
  readonly httpVersion: string;
  readonly headers: IncomingHttpHeaders;
  readonly rawHeaders: readonly string[];
}

export type Authority = NonNullable<ReturnType<typeof parseAuthority>>;

export interface Incoming extends RequestHead {
  /** Percent-encoded, as the caller addressed it. */
  readonly path: string;
  /** Undefined when there is none, or it is no host name. */
  readonly authority: Authority | undefined;
  /** The caller takes Countersign for a forward proxy, and `authority` is where it wants to go. */
  readonly proxied: boolean;
  /** Infinity for a chunked body. */
  readonly bodyLength: number;
}

const SET_AFRESH = ['authorization', 'host', 'content-length', 'expect'];
const ABOUT_THE_CALLER = ['cookie', 'cookie2', 'set-cookie', 'origin', 'referer', 'baggage', 'tracestate'];
const ABOUT_THE_NETWORK = [
  'forwarded',
  'via',
  'x-real-ip',
  'x-client-ip',
  'true-client-ip',
  'cf-connecting-ip',
];
/** They could make a server run another operation than the one that was authorized. */
const OVERRIDES = ['x-http-method', 'x-http-method-override', 'x-method-override', 'x-rewrite-url'];
const STAYS_INSIDE = new Set([
  ...HOP_BY_HOP,
  ...SET_AFRESH,
  ...ABOUT_THE_CALLER,
  ...ABOUT_THE_NETWORK,
  ...OVERRIDES,
]);
const STAYS_INSIDE_PREFIX = /^(x-(countersign|forwarded|original|envoy)-|sec-)/;

/** Node keeps the first of these and drops the rest, where another server might keep the last. */
const GIVEN_ONCE = ['host', 'content-type', 'authorization', 'proxy-authorization', 'x-countersign-token'];

/** What may not stand bare in a URL, and servers would repair each in their own way. */
const NOT_IN_URL = /[^\x21-\x7e]|["#<>\\^`{|}]/g;
const ABSOLUTE_FORM = /^https?:\/\/([^/?]*)(.*)$/is;

function travellingHeaders(all: IncomingHttpHeaders): Headers {
  const named = namedInConnection(all.connection);
  const headers: Headers = {};
  for (const name in all) {
    if (STAYS_INSIDE.has(name) || STAYS_INSIDE_PREFIX.test(name) || named.includes(name)) continue;
    headers[name] = name === 'accept-encoding' ? readableCodings(all[name] as string) : (all[name] as string);
  }
  return headers;
}

/** Some SDKs put their whole endpoint in Host, with its path and even its protocol. */
function hostHeader(host: string | undefined = ''): Authority | undefined {
  return parseAuthority(host.includes('/') ? host.replace(/^https?:\/\/|\/.*/gi, '') : host);
}

/** Takes a request apart without judging it, so that a refusal can come in the right vendor's envelope. */
export function readIncoming({ method = '', url = '', headers }: Message, tunnel?: Authority): Incoming {
  const absolute = url.startsWith('/') ? null : ABSOLUTE_FORM.exec(url);
  const target = (absolute?.[2] ?? url).replace(NOT_IN_URL, escapeByte);
  const mark = target.indexOf('?');
  return {
    method,
    path: (mark < 0 ? target : target.slice(0, mark)) || '/',
    query: mark < 0 ? '' : target.slice(mark + 1),
    headers: travellingHeaders(headers),
    authorization: headers.authorization,
    authority: tunnel ?? (absolute ? parseAuthority(absolute[1] ?? '') : hostHeader(headers.host)),
    proxied: tunnel !== undefined || absolute !== null,
    bodyLength:
      headers['transfer-encoding'] === undefined ? Number(headers['content-length'] ?? 0) : Infinity,
  };
}

function refuseRepeatedHeaders({ headers, rawHeaders }: Message): void {
  if (Object.keys(headers).length * 2 === rawHeaders.length) return;
  const names = rawHeaders.filter((_, index) => index % 2 === 0).map((name) => name.toLowerCase());
  const repeated = GIVEN_ONCE.find((name) => names.indexOf(name) !== names.lastIndexOf(name));
  if (repeated !== undefined) throw badRequest(`The ${repeated} header is given twice`, 'Send it once');
}

/** Refuses what two parsers could read differently. */
export function refuseAmbiguous(message: Message, { method, path, query, bodyLength }: Incoming): void {
  const { headers, httpVersion } = message;
  refuseRepeatedHeaders(message);
  if (headers.host === undefined && httpVersion !== '1.0') {
    throw badRequest('The request has no Host header', 'Send one');
  }
  const coding = headers['transfer-encoding'];
  if (coding !== undefined && (coding.toLowerCase() !== 'chunked' || httpVersion === '1.0')) {
    throw badRequest('The Transfer-Encoding is not plain HTTP/1.1 "chunked"', 'Use that, or Content-Length');
  }
  if (headers.expect !== undefined && headers.expect.toLowerCase() !== '100-continue') {
    throw badRequest('The Expect header is not "100-continue"', 'Remove it');
  }
  if (bodyLength > 0 && (method === 'GET' || method === 'HEAD')) {
    throw badRequest(`A ${method} cannot have a body`, 'Put the parameters in the query, or use POST');
  }
  if (!path.startsWith('/')) {
    throw badRequest('The request target is not a path or an http URL', 'Start it with /');
  }
  if (/%(?![\da-f]{2})/i.test(query)) {
    throw badRequest('The query has a broken percent escape', 'Write a literal % as %25');
  }
  refuseAmbiguousPath(path);
}

function refuseAmbiguousPath(path: string): void {
  if (!/[%.]/.test(path)) return;
  let decoded: string;
  try {
    decoded = decodeURIComponent(path);
  } catch {
    throw badRequest(
      'The path has a broken percent escape, or is not UTF-8',
      'Encode it as UTF-8, and a literal % as %25',
    );
  }
  if (/\p{Cc}/u.test(decoded)) throw badRequest('The path has a control character', 'Remove it');
  // Some servers also split at a backslash, and Java's drop what follows a semicolon.
  if (/[/\\]\.\.?([/\\;]|$)/.test(decoded)) {
    throw badRequest(
      'The path has a "." or ".." segment, which servers resolve in different ways',
      'Write the path without it',
    );
  }
}
