import { readFileSync } from 'node:fs';

/** For Node itself, the listeners, the admin port's connections, Redis, key fetches and watched files. */
const SET_ASIDE = 96;
const MAX_IDLE_VENDOR_CONNECTIONS = 128;

/** How many of each may be open at once. Together they stay below the process's limit on open files. */
export interface ConnectionLimits {
  readonly callerConnections: number;
  /** Each has a connection to its vendor. They are fewer than the callers' connections, so that a refusal has a way out. */
  readonly calls: number;
  readonly idleVendorConnections: number;
}

/** Only Linux tells. Elsewhere, the memory budget is what limits connections. */
function openFilesLimit(): number {
  try {
    return Number(
      /^Max open files +(\d+)/m.exec(readFileSync('/proc/self/limits', 'latin1'))?.[1] ?? Infinity,
    );
  } catch {
    return Infinity;
  }
}

export function connectionLimits(): ConnectionLimits {
  const usable = Math.max(20, openFilesLimit() - SET_ASIDE);
  return {
    callerConnections: Math.floor(usable * 0.5),
    calls: Math.floor(usable * 0.45),
    idleVendorConnections: Math.min(MAX_IDLE_VENDOR_CONNECTIONS, Math.floor(usable * 0.05)),
  };
}
