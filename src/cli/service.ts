import type { Logger } from 'pino';
import type { Config } from '../config/config.ts';
import type { LoadOptions } from '../config/load.ts';
import { ConfigWatcher } from '../config/watcher.ts';
import { Keyring } from '../credentials/keyring.ts';
import { Gateway, type Urls } from '../gateway/gateway.ts';
import { listenOn } from '../gateway/listener.ts';
import type { RedisCounters } from '../gateway/redis.ts';
import { formatAddress } from '../network/address.ts';
import { adminServer } from '../telemetry/admin.ts';
import { logRequest } from '../telemetry/log.ts';
import { Metrics, type Readings } from '../telemetry/metrics.ts';
import { openTracing } from '../telemetry/tracing.ts';

export interface ServiceOptions extends LoadOptions {
  readonly sandbox: boolean;
  readonly log: Logger;
  /** How often files are looked at. */
  readonly pollMs?: number;
}

export interface Service {
  readonly config: Config;
  readonly urls: Urls;
  readonly adminUrl: string | undefined;
  reload(): void;
  /** Drains, and then closes everything. */
  stop(): Promise<void>;
}

async function openRedis(
  { redis: url }: Config,
  { sandbox, log }: ServiceOptions,
  metrics: Metrics,
): Promise<RedisCounters | undefined> {
  if (!url) return undefined;
  const { RedisCounters } = await import('../gateway/redis.ts');
  // A rehearsal must not use up the allowance of the real thing.
  const namespace = sandbox ? 'countersign-sandbox' : 'countersign';
  const redis = new RedisCounters({ url, namespace, log, onFallback: () => metrics.limitedWithoutRedis() });
  await redis.connect();
  return redis;
}

function readingsOf(gateway: Gateway, keyring: Keyring, redis: RedisCounters | undefined): Readings {
  return {
    inFlight: () => gateway.inFlight.size,
    bufferedBytes: () => gateway.budgets.all.used,
    clockSkews: () =>
      [...gateway.runtime.upstreams].flatMap(([name, { link }]): [string, number][] =>
        link.clock.skew === undefined ? [] : [[name, link.clock.skew]],
      ),
    keyExpiries: () => keyring.expiries(),
    redisUp: () => redis?.up,
  };
}

/** Ready once every key has come. A key that a reload adds later does not take the other upstreams out of service. */
function readiness(gateway: Gateway, keyring: Keyring): () => string | undefined {
  let wasReady = false;
  return () => {
    if (gateway.draining) return 'shutting down';
    const awaited = wasReady ? [] : keyring.awaited();
    wasReady = awaited.length === 0;
    return wasReady ? undefined : `waiting for the first key of ${awaited.join(', ')}; the log says why`;
  };
}

/** Puts the proxy together. It knows nothing of the process: no signals, no exit. */
export async function startService(options: ServiceOptions): Promise<Service> {
  const { log, env, sandbox } = options;
  const watcher = new ConfigWatcher(options);
  const { config } = watcher;
  for (const warning of config.warnings) log.warn(warning);

  const metrics = new Metrics();
  const standIn = sandbox ? await (await import('./stand-in.ts')).startStandIn() : undefined;
  standIn?.learn(config);
  const tracing = await openTracing(env, log);
  const redis = await openRedis(config, options, metrics);
  const keyring = new Keyring({
    log,
    standIn: standIn?.identity,
    onFetchFailure: (name) => metrics.fetchFailed(name),
  });
  const gateway = new Gateway(config, {
    log,
    keyring,
    tracing,
    sharedCounters: redis?.counters,
    standIn: standIn?.vendor,
    onRecord(record, label) {
      logRequest(log, record);
      metrics.request(record, label);
    },
  });
  metrics.watch(readingsOf(gateway, keyring, redis));
  const admin = adminServer({ registry: metrics.registry, notReady: readiness(gateway, keyring) });

  const urls = await gateway.listen();
  const adminAddress = config.admin && (await listenOn(admin, config.admin, '"admin" or COUNTERSIGN_ADMIN'));
  const adminUrl = adminAddress && `http://${formatAddress(adminAddress)}`;
  const events = {
    onConfig(next: Config): void {
      standIn?.learn(next);
      gateway.apply(next);
    },
    onReload: (succeeded: boolean): void => metrics.reloaded(succeeded),
    onSecretChange: (): void => gateway.refreshSecrets(),
  };
  const reload = watcher.start(log, events, options.pollMs);
  const ownPorts = Object.keys(urls.own).length > 0 ? urls.own : undefined;
  log.info(
    { url: urls.main, admin: adminUrl, ownPorts, upstreams: config.upstreams.size, sandbox },
    'listening',
  );

  async function stop(): Promise<void> {
    watcher.stop();
    const unfinished = await gateway.drain();
    if (unfinished > 0) {
      log.warn({ unfinished }, 'drainTimeout ran out, and requests were cut. Raise it if they need longer');
    }
    keyring.keep([]);
    redis?.close();
    admin.close().closeAllConnections();
    await Promise.all([tracing?.stop(), standIn?.close()]);
  }
  return { config, urls, adminUrl, reload, stop };
}
