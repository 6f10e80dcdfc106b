import { execFileSync } from 'node:child_process';
import { hash } from 'node:crypto';
import { existsSync, readFileSync, realpathSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import type { Log } from '../../lib/log.ts';
import { type Environment, variable } from '../../lib/settings/environment.ts';
import { exemptsVendor, appendOption } from './proxy-settings.ts';
import { certificatesIn } from './trust.ts';

/** Java's customary one. It guards nothing, since the store holds only certificates. */
const PASSWORD = 'changeit';

/** The last value that JAVA_TOOL_OPTIONS gives a system property. */
function property(env: Environment, name: string): string | undefined {
  const options = (env.JAVA_TOOL_OPTIONS?.match(/(?:"[^"]*"|'[^']*'|\S)+/g) ?? []).map((option) =>
    option.replace(/"([^"]*)"|'([^']*)'/g, '$1$2'),
  );
  return options.findLast((option) => option.startsWith(`-D${name}=`))?.slice(name.length + 3);
}

/** A proxy that the user has set for Java alone, as the variables that Countersign follows. */
export function javaProxyVariables(env: Environment): Environment {
  return Object.fromEntries(
    ['http', 'https'].flatMap((protocol) => {
      const [host, port = protocol === 'https' ? '443' : '80'] = [
        property(env, `${protocol}.proxyHost`),
        property(env, `${protocol}.proxyPort`),
      ];
      return host && variable(env, 'ALL_PROXY', 'all_proxy') === undefined
        ? [[`${protocol}_proxy`, `${host}:${port}`]]
        : [];
    }),
  );
}

const javaDirectHosts = (env: Environment): string[] => property(env, 'http.nonProxyHosts')?.split('|') ?? [];

function javaHome(env: Environment): string | undefined {
  const program = (env.PATH ?? '')
    .split(delimiter)
    .map((folder) => join(folder, 'java'))
    .find((path) => existsSync(path));
  return variable(env, 'JAVA_HOME') ?? (program && dirname(dirname(realpathSync(program))));
}

/** What a certificate has after the heads of its two sequences. */
const VERSION_3 = Buffer.from('a003020102', 'hex');

/** A store that is not encrypted, as Java's own is, holds each certificate as it stands. */
function plainCertificatesIn(store: Buffer): Buffer[] {
  const found: Buffer[] = [];
  for (let at = store.indexOf(VERSION_3, 8); at >= 0; at = store.indexOf(VERSION_3, at + 1)) {
    const start = at - 8;
    if (store.readUInt16BE(start) === 0x3082) {
      found.push(store.subarray(start, start + 4 + store.readUInt16BE(start + 2)));
    }
  }
  return found;
}

const derOf = (pem: string): Buffer => Buffer.from(pem.replace(/-----[^-]+-----/g, ''), 'base64');

/** What Java would have trusted: the user's own store, or else that of the installation. */
function trustedSoFar(env: Environment, log: Log): Buffer[] {
  const [home, own] = [javaHome(env), property(env, 'javax.net.ssl.trustStore')];
  const usual =
    home === undefined ? [] : ['lib', 'jre/lib'].map((lib) => join(home, lib, 'security', 'cacerts'));
  const path = [own ?? [], usual].flat().find((each) => existsSync(each));
  if (path === undefined) return [];
  try {
    const plain = plainCertificatesIn(readFileSync(path));
    if (plain.length > 0) return plain;
    const STORE_PASSWORD = property(env, 'javax.net.ssl.trustStorePassword') ?? PASSWORD;
    const args = ['-list', '-rfc', '-keystore', path, '-storepass:env', 'STORE_PASSWORD'];
    const listing = execFileSync(join(home ?? '', 'bin', 'keytool'), args, {
      env: { STORE_PASSWORD },
      encoding: 'latin1',
      stdio: 'pipe',
      timeout: 10_000,
    });
    return certificatesIn(listing).map(derOf);
  } catch {
    log.warn(
      { path },
      "Java's trust store cannot be read, so its own authorities are not trusted in this run. Check it with keytool -list",
    );
    return [];
  }
}

/** JKS, which every Java reads: a count, the entries, and a digest of them under the password. */
function keyStoreOf(certificates: readonly Buffer[]): Buffer {
  const number = (value: number, bytes = 4): Buffer =>
    Buffer.from(value.toString(16).padStart(2 * bytes, '0'), 'hex');
  const text = (value: string): Buffer[] => [number(value.length, 2), Buffer.from(value)];
  const TRUSTED_ENTRY = number(2);
  const entries = certificates.flatMap((der, index) => [
    TRUSTED_ENTRY,
    ...text(`root-${index}`),
    number(0, 8),
    ...text('X.509'),
    number(der.length),
    der,
  ]);
  const body = Buffer.concat([number(0xfeedfeed), number(2), number(certificates.length), ...entries]);
  // The format's own salt.
  const signed = Buffer.concat([
    Buffer.from(PASSWORD, 'utf16le').swap16(),
    Buffer.from('Mighty Aphrodite'),
    body,
  ]);
  return Buffer.concat([body, hash('sha1', signed, 'buffer')]);
}

export interface JavaContext {
  readonly url: URL;
  readonly direct: readonly string[];
  readonly domains: readonly string[];
  readonly roots: readonly string[];
  readonly folder: string;
  readonly log: Log;
}

/** Java reads no proxy or trust variable but this one, in which later options win. */
export function javaSettings(
  env: Environment,
  { url, direct, domains, roots, folder, log }: JavaContext,
): Environment {
  const trustStore = join(folder, 'java-trust.jks');
  const own = trustedSoFar(env, log);
  const added = roots.filter((pem) => !pem.includes('TRUSTED')).map(derOf);
  writeFileSync(trustStore, keyStoreOf(own.length > 0 ? [...own, ...added.slice(-1)] : added), {
    mode: 0o600,
  });
  const properties = {
    'http.proxyHost': url.hostname,
    'http.proxyPort': url.port,
    'https.proxyHost': url.hostname,
    'https.proxyPort': url.port,
    'http.nonProxyHosts': [
      ...new Set([...direct, ...javaDirectHosts(env).filter((entry) => !exemptsVendor(entry, domains))]),
    ]
      .map((entry) => entry.replace(/^\./, '*.'))
      .join('|'),
    'javax.net.ssl.trustStore': trustStore,
    'javax.net.ssl.trustStoreType': 'JKS',
    'javax.net.ssl.trustStorePassword': PASSWORD,
  };
  const options = Object.entries(properties).map(
    ([name, value]) => `-D${name}=${/\s/.test(value) ? `"${value}"` : value}`,
  );
  return { JAVA_TOOL_OPTIONS: appendOption(env.JAVA_TOOL_OPTIONS, options.join(' ')) };
}
