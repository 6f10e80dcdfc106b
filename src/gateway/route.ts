import { withHeaders } from '../common/headers.ts';
import { Refusal } from '../common/refusal.ts';
import { SERVICE, type UpstreamConfig } from '../config/config.ts';
import type { PlainRequest } from '../schemes/scheme.ts';
import type { Incoming } from './incoming.ts';

/** Where a request is going. */
export interface Route {
  readonly upstream: UpstreamConfig;
  readonly service: string | undefined;
  readonly host: string;
  readonly path: string;
  readonly atRoot: boolean;
}

/** A routing refusal, with the upstream if it got that far. */
export interface NoRoute {
  readonly upstream: UpstreamConfig | undefined;
  readonly refusal: Refusal;
}

/** Vendors spell a service in lower case, and with `-` for `_`, when it stands in a host name. */
export const hostLabel = (service: string): string => service.toLowerCase().replaceAll('_', '-');

export function basePathOf({ url }: UpstreamConfig, service: string | undefined): string {
  return service === undefined ? url.basePath : url.basePath.replaceAll(SERVICE, service);
}

/** `rest` is what the caller adds to the base path. SDKs end their prefix with a slash or without, to the same end. */
export function routeTo(upstream: UpstreamConfig, service: string | undefined, rest: string): Route {
  const base = basePathOf(upstream, service);
  const atRoot = rest === '' || rest === '/';
  const { host } = upstream.url;
  return {
    upstream,
    service,
    host: service === undefined ? host : host.replaceAll(SERVICE, hostLabel(service)),
    path: atRoot ? base : base.replace(/\/$/, '') + rest,
    atRoot,
  };
}

export function refuseMethod({ upstream: { scheme } }: Route, { method }: Incoming): void {
  if (scheme.methods.includes(method)) return;
  const allow = scheme.methods.join(', ');
  throw new Refusal('method_not_allowed', `${scheme.name} does not take ${method}`, `Use ${allow}`, {
    allow,
  });
}

/** undici sends `Content-Length: 0` with these methods only, and a scheme may sign that header. */
export const EXPECTS_BODY = ['POST', 'PUT', 'PATCH'];

/** The request as its scheme sees it. Fixed headers are already in it, so they are signed and authorized too. */
export function plainRequest(route: Route, incoming: Incoming, body: PlainRequest['body']): PlainRequest {
  const { upstream, service, host, path, atRoot } = route;
  const { method, query, authorization, bodyLength } = incoming;
  let { headers } = incoming;
  if (upstream.headers) {
    const fixed = Object.entries(upstream.headers.value).map(([name, value]): [string, string] => [
      name,
      value.reveal(),
    ]);
    headers = withHeaders(headers, Object.fromEntries(fixed));
  }
  if (upstream.scheme.streams && bodyLength < Infinity && (bodyLength > 0 || EXPECTS_BODY.includes(method))) {
    headers = withHeaders(headers, { 'content-length': String(bodyLength) });
  }
  return {
    method,
    query,
    headers,
    authorization,
    host,
    path,
    atRoot,
    service,
    body,
    maxBody: upstream.maxBody,
  };
}
