import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { rootCertificates } from 'node:tls';
import { type Environment, variable } from '../../lib/settings/environment.ts';
import { SITECUSTOMIZE } from './sitecustomize.ts';

/** Debian, Red Hat, SUSE, and Alpine or macOS. */
const SYSTEM_BUNDLES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
  '/etc/ssl/cert.pem',
];

/** Only the certificates: a user's bundle may hold a private key too. */
export const certificatesIn = (text: string): string[] =>
  (text.match(/-----BEGIN (TRUSTED )?CERTIFICATE-----[^-]+-----END (TRUSTED )?CERTIFICATE-----/g) ?? []).map(
    (pem) => pem.replaceAll('\r', ''),
  );

function readBundle(path: string | undefined): string[] {
  try {
    return path === undefined ? [] : certificatesIn(readFileSync(path, 'latin1'));
  } catch {
    return [];
  }
}

function usualRoots(): string[] {
  const system = SYSTEM_BUNDLES.map(readBundle).find(({ length }) => length > 0) ?? [];
  // Node's are Mozilla's, as certifi's are.
  return [...new Map([...rootCertificates, ...system].map((pem) => [pem.replace(/\s/g, ''), pem])).values()];
}

/** Adds the authority to what each runtime trusts already. `roots` is that for a runtime without a variable. */
export function trustSettings(
  env: Environment,
  authority: string,
  folder: string,
): { variables: Environment; roots: string[] } {
  const usual = usualRoots();
  const given = (...names: string[]): string[] | undefined =>
    names.map((name) => readBundle(variable(env, name))).find(({ length }) => length > 0);
  const bundles = {
    SSL_CERT_FILE: given('SSL_CERT_FILE') ?? usual,
    CURL_CA_BUNDLE: given('CURL_CA_BUNDLE', 'SSL_CERT_FILE') ?? usual,
    REQUESTS_CA_BUNDLE: given('REQUESTS_CA_BUNDLE', 'CURL_CA_BUNDLE') ?? [
      ...new Set([...usual, ...(given('SSL_CERT_FILE') ?? [])]),
    ],
    NODE_EXTRA_CA_CERTS: given('NODE_EXTRA_CA_CERTS') ?? [],
  };
  const variables: Record<string, string> = {};
  for (const [name, certificates] of Object.entries(bundles)) {
    variables[name] = join(folder, `${name}.pem`);
    writeFileSync(variables[name], [...certificates, authority].join('\n'), { mode: 0o600 });
  }
  const withFile = (name: string, file: string, text: string): string => {
    mkdirSync(join(folder, name), { mode: 0o700 });
    writeFileSync(join(folder, name, file), text, { mode: 0o600 });
    return join(folder, name);
  };
  variables.PYTHONPATH = [withFile('python', 'sitecustomize.py', SITECUSTOMIZE), env.PYTHONPATH]
    .filter(Boolean)
    .join(delimiter);
  // To PHP, an empty entry stands for its usual folder.
  const ini = `curl.cainfo = "${variables.CURL_CA_BUNDLE ?? ''}"\nopenssl.cafile = "${variables.SSL_CERT_FILE ?? ''}"\n`;
  variables.PHP_INI_SCAN_DIR = [env.PHP_INI_SCAN_DIR ?? '', withFile('php', 'countersign.ini', ini)].join(
    delimiter,
  );
  return { variables, roots: [...bundles.SSL_CERT_FILE, authority] };
}
