import { didYouMean } from '../common/nearest.ts';
import { Refusal } from '../common/refusal.ts';
import { quoted } from '../common/text.ts';
import type { Config, UpstreamConfig } from '../config/config.ts';
import { isLoopback } from '../network/address.ts';
import { HostRoutes, offeredService } from './host-routes.ts';
import type { Authority, Incoming } from './incoming.ts';
import { type NoRoute, type Route, routeTo } from './route.ts';

const MAX_LISTED = 20;

/** The listener that a request came in on. */
export interface Entrance {
  readonly port: number;
  readonly loopback: boolean;
  /** The upstream whose own port this is. */
  readonly upstream: string | undefined;
}

function firstSegment(path: string): [segment: string, rest: string] {
  const end = path.indexOf('/', 1);
  return end < 0 ? [path.slice(1), ''] : [path.slice(1, end), path.slice(end)];
}

const noRoute = (upstream: UpstreamConfig | undefined, cause: string, remedy: string): NoRoute => ({
  upstream,
  refusal: new Refusal('unknown_upstream', cause, remedy),
});

/** Picks the upstream: by port, then by host name, then by the first path segment. */
export class Router {
  readonly hosts: HostRoutes;
  readonly #config: Config;

  constructor(config: Config) {
    this.#config = config;
    this.hosts = new HostRoutes(config.upstreams.values());
  }

  find(incoming: Incoming, entrance: Entrance): Route | NoRoute {
    const { upstreams } = this.#config;
    const { authority, path, proxied } = incoming;
    const own = entrance.upstream === undefined ? undefined : upstreams.get(entrance.upstream);
    const byHost = authority && (own && !proxied ? undefined : this.hosts.find(authority, incoming));
    if (byHost && (!own || byHost.upstream === own)) return byHost;
    // A request that was meant for some other site must not end up at a vendor.
    if (proxied && !byHost && !(authority && this.#isOurs(authority, entrance))) {
      const cause = `No upstream has the host ${quoted(authority?.host ?? '')}`;
      return noRoute(undefined, cause, 'Add an upstream with that url, or list the host in no_proxy');
    }
    if (own) return this.#withService(own, path, incoming);

    const [name, rest] = firstSegment(path);
    const upstream = upstreams.get(name);
    if (upstream) return this.#withService(upstream, rest, incoming);
    const cause = name === '' ? 'The path names no upstream' : `There is no upstream ${quoted(name)}`;
    return noRoute(
      undefined,
      cause,
      `Start the path with an upstream's name${this.#choices(name, [...upstreams.keys()])}`,
    );
  }

  #isOurs({ host, port }: Authority, entrance: Entrance): boolean {
    return port === entrance.port || isLoopback(host) || this.#config.allowedHosts.includes(host);
  }

  #withService(upstream: UpstreamConfig, path: string, incoming: Incoming): Route | NoRoute {
    const { services, scheme, name } = upstream;
    if (services === undefined) return routeTo(upstream, undefined, path);
    const [segment, rest] = firstSegment(path);
    // Some SDKs cannot send a prefix. Others put nonsense in their scope, so it only picks from a list.
    const wanted = segment === '' && services !== '*' ? scheme.claim?.(incoming).service : segment;
    const service = offeredService(upstream, wanted);
    if (service !== undefined) return routeTo(upstream, service, rest);
    const cause =
      segment === '' ? `The path names no service of ${name}` : `${name} has no service ${quoted(segment)}`;
    const choices =
      services === '*'
        ? ', in letters, digits, _ and -'
        : `${this.#choices(segment, services)}, or add it to "services"`;
    return noRoute(upstream, cause, `Use /${name}/<service>/${choices}`);
  }

  /** Routing comes before authentication, so the config's names are told only where anyone may call. */
  #choices(typed: string, names: readonly string[]): string {
    if (this.#config.callers) return ' (countersign check lists them)';
    const more = names.length > MAX_LISTED ? ', …' : '';
    return `: ${names.slice(0, MAX_LISTED).join(', ')}${more}${typed === '' ? '' : didYouMean(typed, names)}`;
  }
}
