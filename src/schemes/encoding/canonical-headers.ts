import type { Headers } from '../../lib/http/headers.ts';

export interface CanonicalHeaders {
  /** A `name:value` line for each, every one ending in a line feed. */
  readonly block: string;
  readonly names: string;
}

/** Of `wanted`, those that the request has: a declared header that is not sent would fail the signature. */
export function canonicalHeaders(headers: Readonly<Headers>, wanted: readonly string[]): CanonicalHeaders {
  const names = wanted.filter((name) => Object.hasOwn(headers, name));
  let block = '';
  for (const name of names) block += `${name}:${headers[name] ?? ''}\n`;
  return { block, names: names.join(';') };
}

/** A scheme's own sorted list, with the upstream's `signedHeaders`. */
export function namesToSign(
  standard: readonly string[],
  extra: readonly string[] | undefined,
): readonly string[] {
  if (!extra) return standard;
  return [...new Set([...standard, ...extra.map((name) => name.toLowerCase())])].sort();
}
