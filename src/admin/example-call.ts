import type { UpstreamConfig } from '../config/config.ts';
import { shellCommand } from '../lib/text/shell.ts';

/** The scheme's example, as a command. */
export function curlLine(base: string, { name, scheme, services }: UpstreamConfig): string {
  const { method, target, headers = {}, body } = scheme.example;
  const service = services === undefined ? '' : `/${services === '*' ? 'SERVICE' : (services[0] ?? '')}`;
  return shellCommand([
    'curl',
    ...(method === undefined ? [] : ['-X', method]),
    `${base}/${name}${service}${target}`,
    ...Object.entries(headers).flatMap(([header, value]) => ['-H', `${header}: ${value}`]),
    ...(body === undefined ? [] : ['-d', body]),
  ]);
}
