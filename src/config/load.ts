import { dirname, resolve } from 'node:path';
import { messageOf } from '../lib/errors.ts';
import { readTextFile } from '../lib/files/text-file.ts';
import type { Secret } from '../lib/secret.ts';
import { type Environment, variable } from '../lib/settings/environment.ts';
import type { Settings } from '../lib/settings/json-schema.ts';
import { toBytes, toTimeout } from '../lib/settings/units.ts';
import { parseAuthority } from '../network/address.ts';
import type { Certificate } from '../network/certificate-authority.ts';
import { readCallers } from './callers.ts';
import { readCertificate } from './certificates.ts';
import type { CallerConfig, Config, UpstreamConfig } from './config.ts';
import { Credentials } from './credentials.ts';
import type { ChosenFile } from './default-file.ts';
import { warnOfStrayVariables } from './environment.ts';
import { readIntercept } from './intercept.ts';
import { type Listener, checkAnonymous, checkDistinct, parseListen } from './listeners.ts';
import { ConfigError, Problems } from './problems.ts';
import { proxyFromEnvironment } from './proxy-variables.ts';
import { Reader } from './reader.ts';
import { ROOT, type SecretValue } from './schema.ts';
import { configFromVariables } from './standard-variables.ts';
import { readUpstream } from './upstreams.ts';
import { isMapping, named, textOf, validate } from './validate.ts';
import { parseYaml } from './yaml.ts';

const DEFAULT_LISTEN = '127.0.0.1:7780';
const DEFAULT_ADMIN = '127.0.0.1:7781';
const ANY_LOOPBACK_PORT: Listener = { path: ['listen'], address: { host: '127.0.0.1', port: 0 } };

type RootSettings = Settings<typeof ROOT.properties>;

/** What `countersign run` sets in place of the config's listeners and `intercept`. */
export interface RunOptions {
  readonly caller: string | undefined;
  /** Undefined until it has been made, for this config's domains. */
  readonly authority?: Certificate;
}

/** Without a `file`, the config is made from the vendors' standard variables. */
export interface LoadOptions extends ChosenFile {
  readonly env: Environment;
  /** The running config, on a reload. */
  readonly previous?: Config | undefined;
  /** Nothing will be dialled, so the environment's proxy is of no concern. */
  readonly sandbox?: boolean | undefined;
  /** For the demo, whose keys are worth nothing. */
  readonly allowAnonymous?: boolean | undefined;
  readonly run?: RunOptions | undefined;
  /** For `countersign ca`, which needs only the upstreams' hosts, and comes before the files that it writes. */
  readonly hostsOnly?: boolean | undefined;
}

function readDocument({ file, env }: LoadOptions, needsNoKeys: boolean, problems: Problems): unknown {
  if (file === undefined) return configFromVariables(env, needsNoKeys);
  let text: string;
  try {
    text = readTextFile(file);
  } catch (error) {
    throw new ConfigError([`${messageOf(error)}. Check --config and COUNTERSIGN_CONFIG.`]);
  }
  return parseYaml(text, problems);
}

function readListener(key: string, name: string, inFile: string, { env, problems }: Reader): Listener[] {
  const override = variable(env, name);
  const path = [override === undefined ? key : name];
  const text = override ?? inFile;
  if (key === 'admin' && /^(false|off|no)$/i.test(text)) return [];
  return problems.attempt(path, () => [{ path, address: parseListen(text) }]) ?? [];
}

/** Ahead of the upstreams themselves, each of which must not lead to any of these. */
function ownPorts(upstreams: readonly [string, unknown][]): Listener[] {
  return upstreams.flatMap(([name, value]) => {
    try {
      return [
        {
          path: ['upstreams', name, 'listen'],
          address: parseListen(textOf(value, 'listen')),
        },
      ];
    } catch {
      return [];
    }
  });
}

/** Several runs may share one config, so none of them opens its ports. */
function forRun(settings: RootSettings): RootSettings {
  const upstreams =
    settings.upstreams &&
    Object.entries(settings.upstreams).map(([name, value]): [string, unknown] => [
      name,
      isMapping(value)
        ? Object.fromEntries(Object.entries(value).filter(([key]) => key !== 'listen'))
        : value,
    ]);
  return {
    ...settings,
    admin: settings.admin ?? 'false',
    tls: undefined,
    intercept: undefined,
    upstreams: upstreams && Object.fromEntries(upstreams),
  };
}

function callerFor(
  { caller }: RunOptions,
  callers: readonly CallerConfig[] | undefined,
  problems: Problems,
): CallerConfig | undefined {
  const found = callers?.find(({ name }) => name === caller);
  if (!callers && caller !== undefined) {
    problems.add(
      [],
      'the config has no "callers", so --as would limit nothing. Add that caller, or leave --as out',
    );
  }
  if (callers && !found) {
    const cause =
      caller === undefined ? 'the command has to run as one of them' : 'none of them has the name in --as';
    problems.add(
      ['callers'],
      `${cause}. Give --as with one of: ${callers.map(({ name }) => name).join(', ')}`,
    );
  }
  return found;
}

function readRedis(value: SecretValue, reader: Reader): Secret {
  const secret = reader.secret(value);
  const text = secret.reveal();
  // As ioredis reads it.
  const url = /^rediss?:/i.test(text)
    ? URL.parse(/^rediss?:\/\//i.test(text) ? text : `redis://${text}`)
    : null;
  if (!url) throw new Error('it must be a URL such as redis://host:6379');
  try {
    decodeURIComponent(`${url.username}:${url.password}`);
  } catch {
    throw new Error('its user or password has a stray %. Write that as %25');
  }
  return secret;
}

/** Text in, one checked Config out. Uses no network. Throws a ConfigError that lists every problem. */
export function loadConfig(options: LoadOptions): Config {
  const { file, env, run, hostsOnly } = options;
  const needsNoKeys = hostsOnly === true || (run !== undefined && options.sandbox === true);
  const problems = new Problems(file);
  const reader = new Reader(
    resolve(dirname(file ?? '.')),
    env,
    problems,
    options.previous?.watched,
    needsNoKeys,
  );
  const given = validate(ROOT, readDocument(options, needsNoKeys, problems), [], problems);
  const settings = run
    ? forRun(given)
    : hostsOnly
      ? { ...given, tls: undefined, intercept: undefined, redis: undefined }
      : given;
  if (settings.upstreams && Object.keys(settings.upstreams).length === 0) {
    problems.add(['upstreams'], 'it is empty. Add an upstream');
  }
  const entries = named(settings.upstreams, ['upstreams'], problems);

  const main = run
    ? [ANY_LOOPBACK_PORT]
    : readListener('listen', 'COUNTERSIGN_LISTEN', settings.listen ?? DEFAULT_LISTEN, reader);
  const admin = readListener('admin', 'COUNTERSIGN_ADMIN', settings.admin ?? DEFAULT_ADMIN, reader);
  const signing = [...main, ...ownPorts(entries)];
  checkDistinct([...signing, ...admin], problems);
  if (!settings.callers && !settings.allowAnonymous && !options.allowAnonymous) {
    checkAnonymous(signing, problems);
  }

  const listeners = signing.map(({ address }) => address);
  const proxy =
    options.sandbox || hostsOnly
      ? undefined
      : proxyFromEnvironment(['HTTPS_PROXY'], env, listeners, problems);
  const credentials = new Credentials(settings.credentials, reader, proxy);
  const upstreams = new Map(
    entries.map((entry) => [entry[0], readUpstream(entry, reader, credentials, { proxy, listeners })]),
  );
  credentials.checkUnused();
  const callers = settings.callers && readCallers(settings.callers, reader, upstreams);
  const tls = settings.tls && readCertificate(settings.tls, ['tls'], reader);
  const intercept = readIntercept(settings.intercept, run?.authority, reader, {
    listeners,
    sandboxed: options.sandbox ? [...upstreams.values()] : undefined,
  });
  const runAs = run && callerFor(run, callers, problems);
  const { redis: redisUrl } = settings;
  const redis =
    redisUrl === undefined ? undefined : problems.attempt(['redis'], () => readRedis(redisUrl, reader));
  reader.finish();
  problems.throwIfAny();
  for (const other of options.passedOver ?? []) {
    problems.warn([], `${other} is ignored, because this file comes first. Merge them, or remove one`);
  }
  warnOfStrayVariables(env, problems);
  for (const key of ['allowAnonymous', 'allowedHosts'] as const) {
    if (callers && !run && settings[key]) {
      problems.warn([key], 'it has no effect beside "callers". Remove it');
    }
  }

  return {
    file,
    listen: (main[0] as Listener).address,
    admin: admin[0]?.address,
    tls,
    upstreams: upstreams as Map<string, UpstreamConfig>,
    callers,
    runAs,
    statusPage: settings.statusPage,
    intercept,
    allowedHosts: (settings.allowedHosts ?? []).map((host) => parseAuthority(host)?.host ?? host),
    allowedOrigins: (settings.allowedOrigins ?? []).map((origin) => origin.toLowerCase().replace(/\/$/, '')),
    maxBufferedBytes: toBytes(settings.maxBufferedBytes ?? '256MB'),
    drainTimeout: toTimeout(settings.drainTimeout ?? '25s'),
    redis,
    watched: reader.watched,
    secrets: reader.secrets,
    secretVariables: reader.secretVariables,
    warnings: problems.warnings,
  };
}
