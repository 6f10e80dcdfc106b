import fc from 'fast-check';

export const SEED = 20_260_101;

export const holds = (property, numRuns = 60) => fc.assert(property, { seed: SEED, numRuns });

const MARKS = [...'+*~!\'() &=%/?#\\"<>{}|^`;:,@$[]'];
const LETTERS = ['a', 'Z', '0', '_', '-', '.', '中', '文', '😀', 'é', '\uFF5E', '%2F', '%zz'];

export const awkward = (constraints) =>
  fc.string({ unit: fc.constantFrom(...MARKS, ...LETTERS), maxLength: 8, ...constraints });

export const awkwardValue = fc.oneof(
  awkward(),
  fc.constantFrom('', ' ', 'a\r\nb\tc', '18446744073709551615', '-9223372036854775808', '0123'),
);

/** Distinct names that no scheme treats as its own. */
export const awkwardParams = fc.uniqueArray(fc.tuple(awkward({ minLength: 1 }), awkwardValue), {
  selector: ([name]) => name,
  maxLength: 6,
});

/** The ways in which clients escape the same text. */
export const encoders = fc.constantFrom(
  encodeURIComponent,
  (text) => String(new URLSearchParams({ x: text })).slice(2),
  (text) => Buffer.from(text).toString('hex').replace(/../g, '%$&'),
);

export const wireOf = (params, encode) =>
  params.map((pair) => pair.map((text) => encode(text)).join('=')).join('&');
