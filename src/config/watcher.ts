import { codeOf } from '../lib/errors.ts';
import { POLL_MS, Watched } from '../lib/files/watched-files.ts';
import type { Log } from '../lib/log.ts';
import { formatAddress } from '../network/address.ts';
import type { Config } from './config.ts';
import { type LoadOptions, loadConfig } from './load.ts';
import { ConfigError } from './problems.ts';

const RETRY_POLLS = 25;

export interface WatcherEvents {
  /** A new config passed every check. */
  onConfig(config: Config): void;
  onReload(succeeded: boolean): void;
  /** A watched value of the running config has changed. */
  onSecretChange(): void;
}

/** What is set up once, at the start, by the name of its setting. */
function fixedAtStart({ listen, admin, tls, redis, upstreams }: Config): Map<string, string> {
  const fixed = new Map([['listen', formatAddress(listen)]]);
  if (admin) fixed.set('admin', formatAddress(admin));
  if (tls) fixed.set('tls', 'on');
  if (redis) fixed.set('redis', redis.reveal());
  for (const { name, listen: own } of upstreams.values()) {
    if (own) fixed.set(`upstreams.${name}.listen`, formatAddress(own));
  }
  return fixed;
}

/** Applying only the rest could leave an open port running under rules that were written for loopback. */
function refuseRestartChanges(running: Config, next: Config): void {
  const [before, after] = [fixedAtStart(running), fixedAtStart(next)];
  const changed = [...new Set([...before.keys(), ...after.keys()])].filter(
    (key) => before.get(key) !== after.get(key),
  );
  if (changed.length === 0) return;
  throw new ConfigError(
    changed.map((key) => `${key}: this change needs a restart. Restart Countersign, or undo it.`),
  );
}

/** Holds the running config, and keeps it and its secret files current. */
export class ConfigWatcher {
  config: Config;
  readonly #options: LoadOptions;
  readonly #file: Watched<unknown>;
  #timer: NodeJS.Timeout | undefined;
  /** The problems of the last reload, while it stands failed. */
  #failure: string | undefined;

  constructor(options: LoadOptions) {
    this.#options = options;
    // Noted before it is read, so that a change in between is not missed.
    this.#file = new Watched({
      files: options.file === undefined ? [] : [options.file],
      read: () => undefined,
    });
    this.config = loadConfig(options);
  }

  /** Returns a function that reloads at once. */
  start(log: Log, events: WatcherEvents, pollMs = POLL_MS): () => void {
    let polls = 0;
    const reload = (): void => this.#reload(log, events);
    this.#timer = setInterval(() => {
      this.#pollSecrets(log, events);
      if (this.#file.poll()) reload();
      // What the new config lacked may be a secret file that has come since.
      else if (this.#failure !== undefined && ++polls % RETRY_POLLS === 0) {
        this.#reload(log, events, this.#failure);
      }
    }, pollMs).unref();
    return reload;
  }

  stop(): void {
    clearInterval(this.#timer);
  }

  #pollSecrets(log: Log, events: WatcherEvents): void {
    for (const { setting, watched } of this.config.watched.values()) {
      const change = watched.poll();
      if (change instanceof Error) {
        log.warn(
          { setting, error: change.message },
          'a secret file is unusable; keeping its last good value',
        );
      } else if (change) {
        log.info({ setting }, 'a secret file changed; using its new value');
        events.onSecretChange();
      }
    }
  }

  #reload(log: Log, events: WatcherEvents, alreadyReported?: string): void {
    this.#file.readIfAllChanged();
    try {
      const next = loadConfig({ ...this.#options, previous: this.config });
      refuseRestartChanges(this.config, next);
      events.onConfig(next);
      this.config = next;
      this.#failure = undefined;
      events.onReload(true);
      log.info({ upstreams: next.upstreams.size }, 'config reloaded');
    } catch (error) {
      const problems = error instanceof ConfigError ? error.problems : [codeOf(error)];
      this.#failure = problems.join('\n');
      if (this.#failure === alreadyReported) return;
      events.onReload(false);
      log.error({ problems }, 'config reload failed; the previous config stays in force');
    }
  }
}
