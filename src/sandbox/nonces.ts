import { Refusal } from './refusal.ts';

const GENERATION_SIZE = 50_000;

/** Remembers recent nonces in two generations, so that forgetting the older half costs nothing. */
export class NonceLog {
  #recent = new Set<string>();
  #older = new Set<string>();

  /** Call after the signature has verified, so that a forgery cannot use up an honest nonce. */
  spend(sender: string, timestamp: string, nonce: string): void {
    const entry = [timestamp, nonce, sender].join(' ');
    if (this.#recent.has(entry) || this.#older.has(entry)) {
      throw new Refusal('replay', 'This timestamp and nonce have been used before.');
    }
    if (this.#recent.size >= GENERATION_SIZE) [this.#older, this.#recent] = [this.#recent, new Set()];
    this.#recent.add(entry);
  }
}
