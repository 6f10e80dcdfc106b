import { inspect } from 'node:util';

export const MASK = '[secret]';

/** Text that prints as a mask however it is printed. Only `reveal` gives it up. */
export class Secret {
  readonly #text: string;

  constructor(text: string) {
    this.#text = text;
  }

  reveal(): string {
    return this.#text;
  }

  toString(): string {
    return MASK;
  }

  toJSON(): string {
    return MASK;
  }

  [inspect.custom](): string {
    return MASK;
  }
}

/** One generation of a vendor key. Its parts are only ever replaced together. */
export interface Credential {
  readonly id: string;
  readonly secret: Secret;
  readonly token?: Secret | undefined;
  /** Milliseconds on this host's clock. Absent for a key that does not expire. */
  readonly expiresAt?: number | undefined;
  /** The region of the CLI profile that it came from. */
  readonly region?: string | undefined;
  /** Why this key must not be used. Its config still opens, and its upstreams refuse. */
  readonly defect?: Defect | undefined;
}

export interface Defect {
  readonly cause: string;
  readonly remedy: string;
}

/** Why this key cannot sign at that time, if it cannot. */
export function defectOf(
  { defect, expiresAt = Infinity }: Credential,
  time = Date.now(),
): Defect | undefined {
  return (
    defect ??
    (expiresAt > time ? undefined : { cause: 'has expired', remedy: "Log in again with the vendor's CLI" })
  );
}

export function sameCredential(a: Credential, b: Credential): boolean {
  return a.id === b.id && a.secret.reveal() === b.secret.reveal() && a.token?.reveal() === b.token?.reveal();
}

/** Masks secrets inside foreign or derived text, in the spellings that signing gives them. */
export function mask(text: string, secrets: readonly (Secret | undefined)[]): string {
  const spellings = secrets.flatMap((secret) => {
    const plain = secret?.reveal().toWellFormed();
    return plain ? [plain, encodeURIComponent(plain), plain.toLowerCase()] : [];
  });
  return spellings.reduce((masked, spelling) => masked.replaceAll(spelling, MASK), text);
}
