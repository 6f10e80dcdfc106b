import { dirname, resolve } from 'node:path';
import { messageOf } from '../lib/errors.ts';
import { readTextFile } from '../lib/files/text-file.ts';
import type { Secret } from '../lib/secret.ts';
import { type Environment, variable } from '../lib/settings/environment.ts';
import { toBytes, toTimeout } from '../lib/settings/units.ts';
import { type Address, parseAuthority, reaches } from '../network/address.ts';
import { type EgressProxy, parseProxy } from '../network/egress-proxy.ts';
import { readCallers } from './callers.ts';
import type { Config, UpstreamConfig } from './config.ts';
import { Credentials } from './credentials.ts';
import type { ChosenFile } from './default-file.ts';
import { warnOfStrayVariables } from './environment.ts';
import { type Listener, checkAnonymous, checkDistinct, parseListen, readCertificate } from './listeners.ts';
import { ConfigError, Problems } from './problems.ts';
import { Reader } from './reader.ts';
import { ROOT, type SecretValue } from './schema.ts';
import { configFromVariables } from './standard-variables.ts';
import { readUpstream } from './upstreams.ts';
import { named, textOf, validate } from './validate.ts';
import { parseYaml } from './yaml.ts';

const DEFAULT_LISTEN = '127.0.0.1:7780';
const DEFAULT_ADMIN = '127.0.0.1:7781';

/** Without a `file`, the config is made from the vendors' standard variables. */
export interface LoadOptions extends ChosenFile {
  readonly env: Environment;
  /** The running config, on a reload. */
  readonly previous?: Config | undefined;
  /** Nothing will be dialled, so the environment's proxy is of no concern. */
  readonly sandbox?: boolean | undefined;
  /** For the demo, whose keys are worth nothing. */
  readonly allowAnonymous?: boolean | undefined;
}

function readDocument({ file, env }: LoadOptions, problems: Problems): unknown {
  if (file === undefined) return configFromVariables(env);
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

/** A shell that points its tools at Countersign passes the same variable to Countersign itself. */
function proxyFromEnvironment(
  env: Environment,
  listeners: readonly Address[],
  problems: Problems,
): EgressProxy | undefined {
  const text = variable(env, 'HTTPS_PROXY', 'https_proxy');
  const except = variable(env, 'NO_PROXY', 'no_proxy');
  if (text === undefined || except === '*') return undefined;
  const proxy = parseProxy(text, except);
  if (!listeners.some((listener) => reaches(proxy, listener))) return proxy;
  problems.warn(
    ['HTTPS_PROXY'],
    "it is Countersign's own address, so it is ignored. Unset it for Countersign itself",
  );
  return undefined;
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
  const { file, env } = options;
  const problems = new Problems(file);
  const reader = new Reader(resolve(dirname(file ?? '.')), env, problems, options.previous?.watched);
  const settings = validate(ROOT, readDocument(options, problems), [], problems);
  if (settings.upstreams && Object.keys(settings.upstreams).length === 0) {
    problems.add(['upstreams'], 'it is empty. Add an upstream');
  }
  const entries = named(settings.upstreams, ['upstreams'], problems);

  const main = readListener('listen', 'COUNTERSIGN_LISTEN', settings.listen ?? DEFAULT_LISTEN, reader);
  const admin = readListener('admin', 'COUNTERSIGN_ADMIN', settings.admin ?? DEFAULT_ADMIN, reader);
  const signing = [...main, ...ownPorts(entries)];
  checkDistinct([...signing, ...admin], problems);
  if (!settings.callers && !settings.allowAnonymous && !options.allowAnonymous) {
    checkAnonymous(signing, problems);
  }

  const listeners = signing.map(({ address }) => address);
  const proxy = options.sandbox
    ? undefined
    : problems.attempt(['HTTPS_PROXY'], () => proxyFromEnvironment(env, listeners, problems));
  const credentials = new Credentials(settings.credentials, reader, proxy);
  const upstreams = new Map(
    entries.map((entry) => [entry[0], readUpstream(entry, reader, credentials, { proxy, listeners })]),
  );
  credentials.checkUnused();
  const callers = settings.callers && readCallers(settings.callers, reader, upstreams);
  const tls = settings.tls && readCertificate(settings.tls, reader);
  const { redis: redisUrl } = settings;
  const redis =
    redisUrl === undefined ? undefined : problems.attempt(['redis'], () => readRedis(redisUrl, reader));
  problems.throwIfAny();
  for (const other of options.passedOver ?? []) {
    problems.warn([], `${other} is ignored, because this file comes first. Merge them, or remove one`);
  }
  warnOfStrayVariables(env, problems);
  for (const key of ['allowAnonymous', 'allowedHosts'] as const) {
    if (callers && settings[key]) problems.warn([key], 'it has no effect beside "callers". Remove it');
  }

  return {
    file,
    listen: (main[0] as Listener).address,
    admin: admin[0]?.address,
    tls,
    upstreams: upstreams as Map<string, UpstreamConfig>,
    callers,
    allowedHosts: (settings.allowedHosts ?? []).map((host) => parseAuthority(host)?.host ?? host),
    allowedOrigins: (settings.allowedOrigins ?? []).map((origin) => origin.toLowerCase().replace(/\/$/, '')),
    maxBufferedBytes: toBytes(settings.maxBufferedBytes ?? '256MB'),
    drainTimeout: toTimeout(settings.drainTimeout ?? '25s'),
    redis,
    watched: reader.watched,
    warnings: problems.warnings,
  };
}
