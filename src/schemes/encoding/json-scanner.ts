import { badRequest } from '../../lib/http/refusal.ts';

const MAX_DEPTH = 64;
const MAX_VALUES = 500_000;

const code = (character: string): number => character.charCodeAt(0);
const [QUOTE, BACKSLASH, COMMA, COLON] = [code('"'), code('\\'), code(','), code(':')];
const [OPEN_OBJECT, CLOSE_OBJECT, OPEN_ARRAY, CLOSE_ARRAY] = [code('{'), code('}'), code('['), code(']')];
const [MINUS, PLUS, DOT, ZERO, NINE] = [code('-'), code('+'), code('.'), code('0'), code('9')];
const [LETTER_E, LETTER_U, LOWER_CASE] = [code('e'), code('u'), 0x20];

const setOf = (characters: string): Uint8Array =>
  Uint8Array.from({ length: 256 }, (_, byte) => Number(characters.includes(String.fromCharCode(byte))));
const BLANK = setOf(' \t\r\n');
const ESCAPABLE = setOf('"\\/bfnrt');
const HEX_DIGIT = setOf('0123456789abcdefABCDEF');
const KEYWORDS = new Map(['true', 'false', 'null'].map((word) => [code(word), Buffer.from(word)]));

/** Called for each value as it ends, so a container comes after its members. */
export type JsonVisitor = (value: JsonScanner, start: number, end: number) => void;

/**
 * Checks JSON (RFC 8259) and tells where each value stands, without building any. JSON.parse would
 * round 64-bit numbers, and takes a hundred bytes for each `{}`. Throws a SyntaxError with the position.
 */
export class JsonScanner {
  readonly bytes: Buffer;
  /** How many containers enclose the value that is being visited. */
  depth = 0;
  #at = 0;
  #values = 0;
  readonly #visit: JsonVisitor | undefined;
  /** For each of those containers: where the member's name starts and ends, or an array's index and -1. */
  readonly #places: number[] = [];

  constructor(bytes: Buffer, visit?: JsonVisitor) {
    this.bytes = bytes;
    this.#visit = visit;
  }

  startsObject(): boolean {
    return this.#next() === OPEN_OBJECT;
  }

  /** Scans the value at `start`. Returns where the next thing after it begins. */
  scan(start: number): number {
    this.#at = start;
    this.depth = 0;
    this.#value();
    this.#next();
    return this.#at;
  }

  /** The name or index under which the visited value lies at this level, which counts from 0. */
  key(level: number): string | number {
    const [start = 0, end = 0] = [this.#places[2 * level], this.#places[2 * level + 1]];
    return end < 0 ? start : this.text(start, end);
  }

  /** Whether that name is this word of letters, however it is escaped. It costs far less than `key`. */
  keyIs(level: number, name: string): boolean {
    const [start = 0, end = 0] = [this.#places[2 * level], this.#places[2 * level + 1]];
    for (let index = 0, at = start + 1; at < end; index++) {
      const escaped = this.bytes[at] === BACKSLASH;
      if (index === name.length) return at === end - 1;
      if (escaped && this.bytes[at + 1] !== LETTER_U) return false;
      const unit = escaped ? parseInt(this.bytes.toString('latin1', at + 2, at + 6), 16) : this.bytes[at];
      if (unit !== name.charCodeAt(index)) return false;
      at += escaped ? 6 : 1;
    }
    return false;
  }

  isContainer(start: number): boolean {
    return this.bytes[start] === OPEN_OBJECT || this.bytes[start] === OPEN_ARRAY;
  }

  /** A scalar's text: a string decoded, anything else as it was written, so that no digit is lost. */
  text(start: number, end: number): string {
    if (this.bytes[start] !== QUOTE) return this.bytes.toString('latin1', start, end);
    const inner = this.bytes.toString('utf8', start + 1, end - 1);
    return inner.includes('\\') ? (JSON.parse(`"${inner}"`) as string) : inner;
  }

  #fail(): never {
    throw new SyntaxError(`at position ${this.#at}`);
  }

  /** Skips blanks, and gives the byte after them. */
  #next(): number {
    const { bytes } = this;
    let at = this.#at;
    while (at < bytes.length && BLANK[bytes[at] ?? 0] === 1) at++;
    this.#at = at;
    return this.#byte();
  }

  #byte(): number {
    return this.#at < this.bytes.length ? (this.bytes[this.#at] ?? 0) : 0;
  }

  #value(): void {
    const first = this.#next();
    const start = this.#at;
    if (first === QUOTE) this.#string();
    else if (first === OPEN_OBJECT) this.#members(CLOSE_OBJECT);
    else if (first === OPEN_ARRAY) this.#members(CLOSE_ARRAY);
    else if (first === MINUS || (first >= ZERO && first <= NINE)) this.#number();
    else for (const byte of KEYWORDS.get(first) ?? this.#fail()) this.#expect(byte);
    this.#visit?.(this, start, this.#at);
  }

  #expect(byte: number): void {
    if (this.#byte() !== byte) this.#fail();
    this.#at++;
  }

  #members(close: number): void {
    if (this.depth === MAX_DEPTH) {
      throw badRequest(`The JSON body is nested more than ${MAX_DEPTH} levels deep`, 'Flatten it');
    }
    const place = 2 * this.depth++;
    for (let index = 0; index === 0 || this.#next() === COMMA; index++) {
      this.#at++;
      if (++this.#values > MAX_VALUES) {
        throw badRequest(`The JSON body has over ${MAX_VALUES} values`, 'Split it into several calls');
      }
      const first = this.#next();
      if (index === 0 && first === close) break;
      this.#places[place] = close === CLOSE_ARRAY ? index : this.#at;
      if (close === CLOSE_OBJECT) this.#string();
      this.#places[place + 1] = close === CLOSE_ARRAY ? -1 : this.#at;
      if (close === CLOSE_OBJECT && this.#next() !== COLON) this.#fail();
      if (close === CLOSE_OBJECT) this.#at++;
      this.#value();
    }
    this.#expect(close);
    this.depth--;
  }

  #string(): void {
    this.#expect(QUOTE);
    const { bytes } = this;
    let at = this.#at;
    while (at < bytes.length) {
      const byte = bytes[at] ?? 0;
      if (byte === QUOTE || byte < 0x20) break;
      const length = byte === BACKSLASH ? this.#escapeLength(at) : 1;
      if (length === 0) break;
      at += length;
    }
    this.#at = at;
    this.#expect(QUOTE);
  }

  /** 0 for a broken one. */
  #escapeLength(at: number): number {
    const { bytes } = this;
    if (bytes[at + 1] !== LETTER_U) return 2 * (ESCAPABLE[bytes[at + 1] ?? 0] ?? 0);
    for (let digit = at + 2; digit < at + 6; digit++) if (HEX_DIGIT[bytes[digit] ?? 0] !== 1) return 0;
    return 6;
  }

  #number(): void {
    if (this.#byte() === MINUS) this.#at++;
    if (this.#byte() === ZERO) this.#at++;
    else this.#digits();
    if (this.#byte() === DOT) {
      this.#at++;
      this.#digits();
    }
    if ((this.#byte() | LOWER_CASE) !== LETTER_E) return;
    this.#at++;
    if (this.#byte() === PLUS || this.#byte() === MINUS) this.#at++;
    this.#digits();
  }

  #digits(): void {
    const { bytes } = this;
    let at = this.#at;
    while (at < bytes.length && (bytes[at] ?? 0) >= ZERO && (bytes[at] ?? 0) <= NINE) at++;
    if (at === this.#at) this.#fail();
    this.#at = at;
  }
}
