import type { WatchSource, Watched } from '../lib/files/watched-files.ts';
import type { Credential } from '../lib/secret.ts';
import type { Environment } from '../lib/settings/environment.ts';
import type { Properties, Settings } from '../lib/settings/json-schema.ts';
import type { Egress } from '../network/dialer.ts';
import type { Endpoint } from './roles/endpoint.ts';

export interface SourceContext {
  readonly env: Environment;
  /** Makes a path from the config absolute. */
  readonly resolve: (path: string) => string;
  /** An upstream signs with this key itself, rather than a role being assumed with it. */
  readonly signsDirectly: boolean;
  /** For a doubtful value of one of the source's keys. */
  readonly warn: (key: string, message: string) => void;
}

export interface Remote {
  /** A URL, or a host that is spoken to over HTTPS. */
  readonly endpoint: string;
  /** A metadata service: link-local, and plain HTTP by design. */
  readonly linkLocal?: true;
  /** `using` gives the current key of the credential that the config names for that. */
  fetch(endpoint: Endpoint, using: () => Promise<Credential>): Promise<Credential>;
}

/** A `source` of the config. `open` uses no network, and throws, with the remedy, for what is missing. */
export interface Source<P extends Properties = Properties> {
  readonly name: string;
  readonly options: P;
  readonly required?: readonly string[];
  open(settings: Settings<P>, context: SourceContext): WatchSource<Credential> | Remote;
}

export interface LocalKey {
  readonly name: string;
  /** Where it is read from, in words that show no part of it. */
  readonly source: string;
  readonly local: Watched<Credential>;
}

export interface RemoteKey {
  readonly name: string;
  readonly source: string;
  /** Equal for equal settings, so that a reload keeps the cached key. */
  readonly fingerprint: string;
  readonly remote: Remote;
  readonly url: URL;
  readonly egress: Egress;
  readonly using: KeyConfig | undefined;
}

export type KeyConfig = LocalKey | RemoteKey;

/** Where an upstream gets its key for each attempt. */
export interface Key {
  /** A key that is valid now, if one is at hand. */
  current(): Credential | undefined;
  /** Waits for a fetch that is under way, unless the last one failed. Rejects with `credentials_unavailable`. */
  obtain(): Promise<Credential>;
  /** The vendor called `expired` expired. Resolves to whether there is now another key to try. */
  replace(expired: Credential): Promise<boolean>;
}
