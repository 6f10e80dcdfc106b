import { MASK } from '../../lib/secret.ts';

/** A shorter token could be any word, and is found only where it stands alone. */
const PIECE = 12;

const unescapeOnce = (text: string): string =>
  text.replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));

/** The text as it stands, and as a server might decode it. Header and host names lose their letter case. */
function readingsOf(text: string): string[] {
  const readings = [text];
  if (text.includes('%')) readings.push(unescapeOnce(text), unescapeOnce(unescapeOnce(text)));
  const basic = /^basic +(\S+)$/i.exec(text)?.[1];
  if (basic !== undefined) readings.push(Buffer.from(basic, 'base64').toString('latin1'));
  return readings.map((reading) => reading.toLowerCase());
}

/** Finds callers' tokens in other text, in a time that does not depend on how many there are. */
export class TokenFinder {
  readonly #all = new Set<string>();
  readonly #byPiece = new Map<string, string[]>();
  /** Every token has a whole piece at one of the places that are this far apart. */
  readonly #stride: number;

  constructor(tokens: Iterable<string>) {
    let shortest = Infinity;
    for (const given of tokens) this.#all.add(given.toLowerCase());
    for (const token of this.#all) {
      if (token.length >= PIECE) shortest = Math.min(shortest, token.length);
      for (let at = 0; at + PIECE <= token.length; at++) {
        const piece = token.slice(at, at + PIECE);
        const holders = this.#byPiece.get(piece);
        if (holders) holders.push(token);
        else this.#byPiece.set(piece, [token]);
      }
    }
    this.#stride = shortest - PIECE + 1;
  }

  /** Whether the text is a token and no more, but for a word such as Bearer or a user's name. */
  is(text: string): boolean {
    return readingsOf(text).some(
      (reading) => this.#all.has(reading) || this.#all.has(reading.replace(/^[\w-]*[ ;:]+/, '')),
    );
  }

  isIn(text: string): boolean {
    return text.length >= PIECE && readingsOf(text).some((reading) => this.#holds(reading));
  }

  /** For a message, which may have cut a token short. */
  mask(text: string): string {
    const message = text.replace(/\b(basic +)[\w+/=]{16,}/gi, `$1${MASK}`);
    const [masked, decoded] = [this.#maskPieces(message), unescapeOnce(unescapeOnce(message))];
    const maskedDecoded = decoded === message ? decoded : this.#maskPieces(decoded);
    return maskedDecoded === decoded ? masked : maskedDecoded.replace(/[^\x20-\x7e]/g, '?');
  }

  #holds(text: string): boolean {
    let tried: Set<string[]> | undefined;
    for (let at = 0; at + PIECE <= text.length; at += this.#stride) {
      const holders = this.#byPiece.get(text.slice(at, at + PIECE));
      if (!holders || tried?.has(holders)) continue;
      if (holders.some((token) => text.includes(token))) return true;
      (tried ??= new Set()).add(holders);
    }
    return false;
  }

  #maskPieces(text: string): string {
    let [masked, hiddenUntil] = ['', 0];
    for (let at = 0; at < text.length; at++) {
      const isPiece = this.#byPiece.has(text.slice(at, at + PIECE).toLowerCase());
      if (at >= hiddenUntil) masked += isPiece ? MASK : text.charAt(at);
      if (isPiece) hiddenUntil = at + PIECE;
    }
    return masked;
  }
}
