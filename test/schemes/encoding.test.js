import fc from 'fast-check';
import { expect, test } from 'vitest';
import { formLength, parseForm, writeForm } from '../../src/schemes/encoding/form.ts';
import { readJsonObject } from '../../src/schemes/encoding/json.ts';
import { toText } from '../../src/schemes/encoding/percent.ts';
import { awkwardParams, encoders, holds, wireOf } from '../support/arbitraries.js';

const accepts = (read) => {
  try {
    read();
    return true;
  } catch (error) {
    if (error.code !== 'bad_request' && !(error instanceof SyntaxError)) throw error;
    return false;
  }
};

test('the JSON scanner accepts what JSON.parse accepts, and nothing else', () => {
  const slip = fc.constantFrom('', ...'{}[]",:\\-+.eE01u \t\n\0tn', 'true', '\\u00e', '\u00a0', '中');
  const verdicts = new Set();
  holds(
    fc.property(fc.json({ maxDepth: 3 }), fc.nat(), fc.nat(2), slip, (value, place, removed, added) => {
      const sound = `{"a":${value},"b":[-1.5e+3,"\\u00e9\\n"]}`;
      const at = 1 + (place % sound.length);
      const text = (sound.slice(0, at) + added + sound.slice(at + removed)).toWellFormed();
      const expected = accepts(() => JSON.parse(text));
      verdicts.add(expected);
      expect(accepts(() => readJsonObject(Buffer.from(text)))).toBe(expected);
    }),
    5000,
  );
  expect(verdicts.size).toBe(2);
});

test('a form is read as URLSearchParams reads it, and written so that it reads the same', () => {
  holds(
    fc.property(awkwardParams, encoders, (params, encode) => {
      const fields = parseForm(Buffer.from(`&${wireOf(params, encode)}&&`));
      expect(fields.map((field) => field.map(toText))).toEqual(params);
      const written = Buffer.alloc(formLength(fields));
      expect(writeForm(fields, written)).toBe(written.length);
      expect([...new URLSearchParams(written.toString())]).toEqual(params);
    }),
    500,
  );
});

test.each([
  ['a=%E4%B8&b=%AD', /"a" is not UTF-8/],
  ['%E4%B8=%AD', /is not UTF-8/],
  ['a=%4&1', /"a" has a broken/],
  ['a%=41', /has a broken/],
])('%s is refused: no escape or character reaches across a mark', (wire, cause) => {
  expect(() => parseForm(Buffer.from(wire))).toThrow(cause);
});
