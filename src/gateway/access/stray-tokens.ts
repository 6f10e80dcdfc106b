import { type Refusal, badRequest } from '../../lib/http/refusal.ts';
import { fieldName, fieldValue } from '../../schemes/encoding/params.ts';
import type { Route } from '../routing/route.ts';
import type { IncomingHead } from '../transport/request-head.ts';
import type { TokenFinder } from './token-finder.ts';

/** Where clients put a key. Nothing else is lost with such a header or parameter. */
const FOR_A_KEY =
  /api-?_?key|access-?_?(key|id)|token|auth|secret|password|credential|^(key|q-ak|sign|user-agent)$/i;

const misplaced = (where: string): Refusal =>
  badRequest(
    `A caller's token is in ${where}, and would reach the vendor`,
    'Send it only in X-Countersign-Token, or as the key id',
  );

/** A very short token could also be an ordinary value, such as 1 or true. */
const standsAlone = (tokens: TokenFinder, name: string, value: string): boolean =>
  (value.length >= 8 || FOR_A_KEY.test(name)) && tokens.is(value);

function cleanQuery(
  head: IncomingHead,
  { upstream: { scheme, options } }: Route,
  tokens: TokenFinder,
): string {
  const fields = head.query.split('&').flatMap((field) => {
    const [name, value] = [fieldName(field), fieldValue(field)];
    const {
      keyId,
      service = '',
      region = '',
    } = scheme.claim?.({ ...head, headers: {}, authorization: undefined, query: field }, options) ?? {};
    // The scheme replaces its SDK's key id, and may still need the scope behind it.
    if (keyId !== undefined && !tokens.isIn(service) && !tokens.isIn(region)) return field;
    if (!tokens.isIn(field) && !tokens.isIn(value) && !standsAlone(tokens, name, value)) return field;
    if (FOR_A_KEY.test(name)) return [];
    throw misplaced('the query');
  });
  return fields.join('&');
}

/**
 * Takes every caller's token out of what would be sent on. Where that would change the request's
 * meaning, as in its path or in the source of a copy, the request is refused instead.
 */
export function removeTokens(head: IncomingHead, route: Route, tokens: TokenFinder): void {
  const { service, region } = route.upstream.scheme.claim?.(head) ?? {};
  const places = [route.host, route.path, route.service, head.region, service, region];
  if (places.some((text) => text !== undefined && tokens.isIn(text))) {
    throw misplaced('the host, path, service or region');
  }

  const headers = head.headers as Record<string, string>;
  for (const name in headers) {
    const value = headers[name] ?? '';
    const isAlone = standsAlone(tokens, name, value);
    if (!isAlone && !tokens.isIn(value) && !tokens.isIn(name)) continue;
    if (!isAlone && !FOR_A_KEY.test(name)) throw misplaced('a header');
    Reflect.deleteProperty(headers, name);
  }
  if (head.query !== '') Object.assign(head, { query: cleanQuery(head, route, tokens) });
}
