import type { CallerConfig, Rules } from '../../config/config.ts';
import { hostLabel } from '../../lib/http/host-label.ts';
import { Refusal } from '../../lib/http/refusal.ts';
import { printable, quoted } from '../../lib/text/printable.ts';
import type { Operation } from '../../schemes/scheme.ts';

/** `text` is in lower case. No regular expression, so no backtracking. */
function matchesFolded(glob: string, text: string): boolean {
  const [head = '', ...rest] = glob.toLowerCase().split('*');
  const tail = rest.pop();
  if (tail === undefined) return text === head;
  if (!text.startsWith(head)) return false;
  let position = head.length;
  for (const part of rest) {
    position = text.indexOf(part, position);
    if (position < 0) return false;
    position += part.length;
  }
  return text.length - tail.length >= position && text.endsWith(tail);
}

/** Whole and case-insensitive, with `*` for any text. */
export const matches = (glob: string, operation: string): boolean =>
  matchesFolded(glob, operation.toLowerCase());

function ruleFor(rules: Rules, upstream: string, fits: (glob: string) => boolean): string | undefined {
  return rules.get(upstream)?.find(fits) ?? rules.get('*')?.find(fits);
}

const SERVICE_PREFIX = /^[\w*-]+:/;

/** `Get*` is meant for actions, and must not open `GET /anything`. */
function allowing(operation: string): (glob: string) => boolean {
  const [text, isPath] = [operation.toLowerCase(), operation.includes(' /')];
  return (glob) =>
    (!isPath || /[ /]|^\*+$/.test(glob.replace(SERVICE_PREFIX, ''))) && matchesFolded(glob, text);
}

/**
 * A deny rule that misses fails in silence, so it is read generously: without a service it holds for
 * every service, and it covers other spellings. In a host name, `a_b` and `a-b` are one service.
 */
function denying(operation: string): (glob: string) => boolean {
  const asHost = (text: string): string => text.replace(SERVICE_PREFIX, hostLabel);
  const folded = operation.toLowerCase();
  const spellings = [folded, normalized(folded)].map((text) => ({
    text,
    bare: text.replace(SERVICE_PREFIX, ''),
    host: asHost(text),
  }));
  return (glob) =>
    spellings.some(
      ({ text, bare, host }) =>
        matchesFolded(glob, text) || matchesFolded(glob, bare) || matchesFolded(asHost(glob), host),
    );
}

/** The path as a forgiving server reads it: no `;parameters`, and no doubled, backward or final slashes. */
function normalized(operation: string): string {
  return operation
    .replace(/;[^/]*/g, '')
    .replace(/[/\\]+/g, '/')
    .replace(/(?<! )\/$/, '');
}

export const qualified = (service: string | undefined, name: string): string =>
  service === undefined ? name : `${service}:${name}`;

/** Why this caller may not run this operation, if it may not. Deny beats allow, and no match is a denial. A rule may use any of the service's `spellings`. */
export function denial(
  { name: caller, allow, deny }: CallerConfig,
  upstream: string,
  spellings: readonly (string | undefined)[],
  { name, alias }: Operation,
): Refusal | undefined {
  for (const reading of alias === undefined ? [name] : [name, alias]) {
    const operations = spellings.map((service) => qualified(service, reading));
    const find = (
      rules: Rules,
      fitting: (operation: string) => (glob: string) => boolean,
    ): string | undefined =>
      rules.size === 0
        ? undefined
        : operations.map((operation) => ruleFor(rules, upstream, fitting(operation))).find(Boolean);
    const denied = find(deny, denying);
    if (denied === undefined && find(allow, allowing) !== undefined) continue;
    const [operation = ''] = operations;
    const shown = `"${printable(operation, 300)}"`;
    return new Refusal(
      'forbidden',
      `The caller ${caller} may not run ${shown} on ${upstream}`,
      denied === undefined
        ? `Add ${shown} to callers.${caller}.allow.${upstream}`
        : `Remove ${quoted(denied)} from callers.${caller}.deny, and have a rule in callers.${caller}.allow.${upstream} that matches`,
    );
  }
  return undefined;
}

/** For a request whose operation is not known yet. */
export function refuseWithoutRules({ name, allow }: CallerConfig, upstream: string): void {
  if (ruleFor(allow, upstream, () => true) !== undefined) return;
  throw new Refusal(
    'forbidden',
    `The caller ${name} may run nothing on ${upstream}`,
    `Add rules under callers.${name}.allow.${upstream}`,
  );
}
