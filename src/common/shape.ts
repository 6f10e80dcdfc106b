import type { Static, TUnsafe } from 'typebox';

/**
 * Settings are described in plain JSON Schema, which Ajv checks and editors read. TypeBox infers the
 * types from those literals at compile time only: loading it would cost a sidecar about 7 MB.
 */
export type Properties = Readonly<Record<string, object>>;

export type Settings<P extends Properties> = { readonly [Key in keyof P]?: Static<P[Key]> };

/** States the type of a schema that is too loose to infer one from. */
export function typed<T>(schema: object): TUnsafe<T> {
  return schema as TUnsafe<T>;
}

/** A string of a given form. `expected` finishes the sentence "It must be …". */
export function text(description: string, pattern: string, expected: string): TUnsafe<string> {
  return typed({ description, type: 'string', pattern, patternErrorMessage: expected });
}

export function filePath(description: string): TUnsafe<string> {
  return typed({ description, type: 'string', minLength: 1 });
}

export function duration(description: string): TUnsafe<string> {
  const pattern = '^(0|\\d+(\\.\\d+)? ?(ms|s|m|h))$';
  return typed({
    ...text(description, pattern, 'a duration such as 500ms or 30s'),
    type: ['string', 'integer'],
  });
}

export function size(description: string): TUnsafe<string> {
  const pattern = '^\\d+(\\.\\d+)? ?([KkMmGg]i?[Bb]|B)?$';
  return typed({
    ...text(description, pattern, 'a size such as 512KB or 10MB'),
    type: ['string', 'integer'],
  });
}

/** The vendors count some lifetimes in seconds, so a bare number is taken as that. */
export function seconds(description: string): TUnsafe<string> {
  const pattern = '^[1-9]\\d{0,6}(s|m|h)?$';
  return typed({
    ...text(description, pattern, 'seconds, or a duration such as 15m'),
    type: ['string', 'integer'],
  });
}

export const KB = 1024;
export const MB = 1024 * KB;

const MS_IN: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };
const BYTES_IN: Record<string, number> = { k: KB, m: MB, g: 1024 * MB };

export function toMilliseconds(value: string): number {
  return parseFloat(value) * (MS_IN[value.replace(/[\d. ]/g, '')] ?? 1000);
}

export function toSeconds(value: string): number {
  return toMilliseconds(value) / 1000;
}

export function toBytes(value: string): number {
  const unit = value.replace(/[\d. ]/g, '').charAt(0);
  return Math.floor(parseFloat(value) * (BYTES_IN[unit.toLowerCase()] ?? 1));
}
