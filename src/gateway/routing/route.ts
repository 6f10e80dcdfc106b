import { SERVICE, SERVICE_NAME, type UpstreamConfig } from '../../config/config.ts';
import { Refusal } from '../../lib/http/refusal.ts';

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

export const noRoute = (upstream: UpstreamConfig | undefined, cause: string, remedy: string): NoRoute => ({
  upstream,
  refusal: new Refusal('unknown_upstream', cause, remedy),
});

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

/** The service as the config spells it, if the upstream offers it. */
export function offeredService({ services }: UpstreamConfig, wanted: string | undefined): string | undefined {
  if (wanted === undefined || !SERVICE_NAME.test(wanted)) return undefined;
  if (services === '*' || services?.includes(wanted)) return wanted;
  return services?.find((service) => hostLabel(service) === hostLabel(wanted));
}
