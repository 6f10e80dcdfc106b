import type { CallerConfig, Rules } from '../../config/config.ts';
import { Refusal } from '../../lib/http/refusal.ts';
import { printable, quoted } from '../../lib/text/printable.ts';
import type { Operation } from '../../schemes/scheme.ts';
import { hostLabel } from '../routing/route.ts';

/** Whole and case-insensitive, with `*` for any text. No regular expression, so no backtracking. */
export function matches(glob: string, operation: string): boolean {
  const text = operation.toLowerCase();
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

function ruleFor(rules: Rules, upstream: string, fits: (glob: string) => boolean): string | undefined {
  return rules.get(upstream)?.find(fits) ?? rules.get('*')?.find(fits);
}

const SERVICE_PREFIX = /^[\w*-]+:/;

/** `Get*` is meant for actions, and must not open `GET /anything`. */
function allows(glob: string, operation: string): boolean {
  const forActionsOnly = operation.includes(' /') && !/[ /]|^\*+$/.test(glob.replace(SERVICE_PREFIX, ''));
  return !forActionsOnly && matches(glob, operation);
}

/**
 * A deny rule that misses fails in silence, so it is read generously: without a service it holds for
 * every service, and it covers other spellings. In a host name, `a_b` and `a-b` are one service.
 */
function denies(glob: string, operation: string): boolean {
  const asHost = (text: string): string => text.replace(SERVICE_PREFIX, hostLabel);
  return [operation, normalized(operation)].some(
    (text) =>
      matches(glob, text) ||
      matches(glob, text.replace(SERVICE_PREFIX, '')) ||
      matches(asHost(glob), asHost(text)),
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

/** Why this caller may not run this operation, if it may not. Deny beats allow, and no match is a denial. */
export function denial(
  { name: caller, allow, deny }: CallerConfig,
  upstream: string,
  service: string | undefined,
  { name, alias }: Operation,
): Refusal | undefined {
  for (const reading of alias === undefined ? [name] : [name, alias]) {
    const operation = qualified(service, reading);
    const denied = ruleFor(deny, upstream, (glob) => denies(glob, operation));
    if (denied === undefined && ruleFor(allow, upstream, (glob) => allows(glob, operation)) !== undefined) {
      continue;
    }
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
