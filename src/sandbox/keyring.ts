import { randomBytes } from 'node:crypto';
import { type Bytes, fromText, constantTimeEqual } from './bytes.ts';
import { Refusal } from './refusal.ts';

export interface SandboxKey {
  id: string;
  secret: string;
  token?: string;
}

export interface IssuedKey extends Required<SandboxKey> {
  /** Milliseconds, on a whole second. */
  expiresAt: number;
}

/** Who a request says it is from, and how to test that against a secret. */
export interface Claim {
  scheme: string;
  /** Null where the scheme sends no key id: every key is then tried. */
  id: Bytes | null;
  signedWith: (secret: string) => boolean;
}

const MAX_ISSUED_KEYS = 10_000;

/** The configured keys, and the temporary ones that the identity port has handed out. */
export class Keyring {
  readonly #configured: (scheme: string) => SandboxKey[];
  readonly #forcedLifetime: number | undefined;
  readonly #issued = new Map<string, IssuedKey>();

  constructor(configured: (scheme: string) => SandboxKey[], forcedLifetime: number | undefined) {
    this.#configured = configured;
    this.#forcedLifetime = forcedLifetime;
  }

  /** For schemes that have no place for a token, and so no temporary keys. */
  verify(claim: Claim): SandboxKey {
    return signersOf(claim, this.#named(claim))[0];
  }

  verifyWithToken(claim: Claim, token: Bytes | undefined, now: number): void {
    const issued = this.#issued.get(claim.id ?? '');
    const signers = signersOf(claim, issued ? [issued] : this.#named(claim));
    if (!signers.some((key) => constantTimeEqual(fromText(key.token ?? ''), token ?? ''))) {
      throw new Refusal(
        'token',
        token ? 'The token does not belong to this key.' : 'This key needs its token.',
      );
    }
    if (issued && now >= issued.expiresAt) throw new Refusal('expiredToken', 'The token has expired.');
  }

  issue(idPrefix: string, lifetimeSeconds: number, now: number): IssuedKey {
    const key = {
      id: idPrefix + randomBytes(16).toString('hex'),
      secret: randomBytes(24).toString('base64url'),
      // Real tokens hold characters that need escaping in a query, so these always do.
      token: `${randomBytes(36).toString('base64')}+/==`,
      expiresAt: Math.floor(now / 1000 + (this.#forcedLifetime ?? lifetimeSeconds)) * 1000,
    };
    const [oldest = ''] = this.#issued.keys();
    if (this.#issued.size >= MAX_ISSUED_KEYS) this.#issued.delete(oldest);
    this.#issued.set(key.id, key);
    return key;
  }

  /** The keys stay known, so that using one is answered with "expired" and not "no such key". */
  expireIssued(): void {
    for (const key of this.#issued.values()) key.expiresAt = -Infinity;
  }

  #named({ scheme, id }: Claim): SandboxKey[] {
    return this.#configured(scheme).filter((key) => id === null || fromText(key.id) === id);
  }
}

function signersOf(claim: Claim, keys: SandboxKey[]): [SandboxKey, ...SandboxKey[]] {
  if (keys.length === 0) throw new Refusal('unknownKey', 'The key id is not known.');
  const [first, ...others] = keys.filter((key) => claim.signedWith(key.secret));
  if (!first) throw new Refusal('signature', 'The signature or secret does not match the request received.');
  return [first, ...others];
}
