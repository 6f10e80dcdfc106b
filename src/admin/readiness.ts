import type { Keyring } from '../credentials/keyring.ts';
import type { Gateway } from '../gateway/gateway.ts';

/** Ready once every key has come. A key that a reload adds later does not take the other upstreams out of service. */
export function readiness(gateway: Gateway, keyring: Keyring): () => string | undefined {
  let wasReady = false;
  return () => {
    if (gateway.draining) return 'shutting down';
    const awaited = wasReady ? [] : keyring.awaited();
    wasReady = awaited.length === 0;
    return wasReady ? undefined : `waiting for the first key of ${awaited.join(', ')}; the log says why`;
  };
}
