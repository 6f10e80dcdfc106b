import { SERVICE, type UpstreamConfig } from '../config/config.ts';
import { chooseFile } from '../config/default-file.ts';
import { readEnvironment } from '../config/environment.ts';
import { interceptWarnings } from '../config/intercept.ts';
import { loadConfig } from '../config/load.ts';
import { ConfigError } from '../config/problems.ts';
import { formatAddress } from '../network/address.ts';
import { CONFIG_FLAG, parseFlags } from './usage.ts';

function routeRow({ name, scheme, url, key, services, listen, egress }: UpstreamConfig): string[] {
  const notes = [
    services && `services ${services === '*' ? '*' : services.join(', ')}`,
    listen && `also on ${formatAddress(listen)}`,
    egress.connectTo && `dials ${formatAddress(egress.connectTo)}`,
    egress.proxy && `proxy ${formatAddress(egress.proxy)}`,
    'remote' in key && `key from ${key.source}, not fetched here`,
  ];
  const prefix = services ? `/${name}/${SERVICE}/` : `/${name}/`;
  return [
    prefix,
    scheme.name,
    `${url.protocol}//${url.host}${url.basePath}`,
    notes.filter(Boolean).join('; '),
  ];
}

function table(rows: readonly string[][]): string {
  const widths = (rows[0] ?? []).map((_, column) => Math.max(...rows.map((row) => row[column]?.length ?? 0)));
  return rows
    .map((row) => `  ${row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join('  ')}`.trimEnd())
    .join('\n');
}

export async function check(args: string[]): Promise<void> {
  const { values } = parseFlags({ args, options: { ...CONFIG_FLAG, strict: { type: 'boolean' } } });
  const env = readEnvironment('.', process.env);
  const config = loadConfig({ ...chooseFile(values.config, env), env });
  const { file, listen, admin, tls, callers, upstreams, intercept } = config;
  const warnings = [...config.warnings, ...(await interceptWarnings(config))];
  const callerNames = callers?.map(({ name, enforce }) => (enforce ? name : `${name} (not enforced)`));
  console.log(
    [
      file === undefined
        ? "There is no config file; the vendors' standard variables are valid."
        : `${file} is valid.`,
      `Listen   ${tls ? 'https' : 'http'}://${formatAddress(listen)}`,
      `Admin    ${admin ? `http://${formatAddress(admin)}` : 'off'}`,
      `Callers  ${callerNames ? callerNames.join(', ') || 'none, so every request is refused' : 'anyone who can connect'}`,
      ...(intercept
        ? [
            `Tunnels  signed for the upstreams' hosts; passed through to ${intercept.passThrough.join(', ') || 'no other'}`,
          ]
        : []),
      'Routes',
      table([...upstreams.values()].map(routeRow)),
      ...warnings.map((warning) => `Warning: ${warning}.`),
    ].join('\n'),
  );
  if (values.strict && warnings.length > 0) {
    throw new ConfigError(['Under --strict, a warning is an error. Correct each one.']);
  }
}
