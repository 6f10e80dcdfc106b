import { Refusal } from '../lib/http/refusal.ts';
import type { Log } from '../lib/log.ts';
import { type Credential, defectOf, sameCredential } from '../lib/secret.ts';
import type { Address } from '../network/address.ts';
import { CachedKey } from './roles/cache.ts';
import { Endpoint } from './roles/endpoint.ts';
import type { Key, KeyConfig, LocalKey, RemoteKey } from './source.ts';

/** Throws unless this key can sign at that time. */
export function usableKey({ name, local }: LocalKey, time?: number): Credential {
  const defect = defectOf(local.value, time);
  if (!defect) return local.value;
  throw new Refusal(
    'credentials_unavailable',
    `The key of the credential ${name} ${defect.cause}`,
    defect.remedy,
  );
}

function localKey(config: LocalKey, log: Log): Key {
  const { name, local } = config;
  return {
    current: () => (defectOf(local.value) ? undefined : local.value),
    obtain: () => new Promise((resolve) => resolve(usableKey(config))),
    replace(expired) {
      const change = local.value === expired ? local.readIfAllChanged() : undefined;
      if (change instanceof Error) {
        log.warn({ credential: name, error: change.message }, 'keeping the last good key');
      }
      return Promise.resolve(!sameCredential(local.value, expired));
    },
  };
}

export interface KeyringOptions {
  readonly log: Log;
  readonly onFetchFailure: (credential: string) => void;
  /** The sandbox, which then answers for every STS and metadata service. */
  readonly sandbox?: Address | undefined;
}

/** The keys in use. It outlives each config, so that a reload fetches nothing that it already has. */
export class Keyring {
  readonly #options: KeyringOptions;
  readonly #cached = new Map<string, CachedKey>();
  readonly #bases = new Map<string, Key>();
  #inUse: KeyConfig[] = [];

  constructor(options: KeyringOptions) {
    this.#options = options;
  }

  /** Starts fetching what is new among these, and stops refreshing what is no longer among them. */
  keep(configs: readonly KeyConfig[]): void {
    const withBases = (config: KeyConfig): KeyConfig[] =>
      'remote' in config && config.using ? [...withBases(config.using), config] : [config];
    this.#inUse = [...new Set(configs.flatMap(withBases))];
    const wanted = new Set<Key>(this.#inUse.map((config) => this.keyOf(config)));
    for (const [fingerprint, key] of this.#cached) {
      if (wanted.has(key)) continue;
      key.stop();
      this.#cached.delete(fingerprint);
      this.#bases.delete(fingerprint);
    }
  }

  stop(): void {
    this.keep([]);
  }

  keyOf(config: KeyConfig): Key {
    return 'local' in config ? localKey(config, this.#options.log) : this.#cachedKey(config);
  }

  /** The credentials that have yet to get their first key. */
  awaited(): string[] {
    return [...new Set(this.#inUse.filter((config) => !this.#latest(config)).map(({ name }) => name))];
  }

  /** When each temporary key expires, by credential. */
  expiries(): [string, number][] {
    return this.#inUse.flatMap((config): [string, number][] => {
      const expiresAt = this.#latest(config)?.expiresAt;
      return expiresAt === undefined ? [] : [[config.name, expiresAt]];
    });
  }

  #latest(config: KeyConfig): Credential | undefined {
    return 'local' in config ? config.local.value : this.#cached.get(config.fingerprint)?.latest;
  }

  #cachedKey({ name, fingerprint, remote, url, egress, using }: RemoteKey): CachedKey {
    // A reload may change the key that assumes a role, and the role's own key stays good meanwhile.
    if (using) this.#bases.set(fingerprint, this.keyOf(using));
    let key = this.#cached.get(fingerprint);
    if (!key) {
      const { log, onFetchFailure, sandbox } = this.#options;
      const endpoint = new Endpoint(sandbox ? new URL(url.origin) : url, { ...egress, sandbox });
      const baseKey = (): Promise<Credential> =>
        this.#bases.get(fingerprint)?.obtain() ??
        Promise.reject(new Error('the config no longer has this role'));
      key = new CachedKey(
        name,
        () => remote.fetch(endpoint, baseKey),
        log,
        () => onFetchFailure(name),
      );
      this.#cached.set(fingerprint, key);
    }
    return key;
  }
}
