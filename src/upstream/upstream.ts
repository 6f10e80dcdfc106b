import type { UpstreamConfig } from '../config/config.ts';
import type { Key } from '../credentials/source.ts';
import type { VendorClock } from './clock.ts';
import type { ConnectionPool } from './pool.ts';

export interface Upstream {
  readonly config: UpstreamConfig;
  readonly key: Key;
  /** These two outlive a reload that leaves the destination alone. */
  readonly pool: ConnectionPool;
  readonly clock: VendorClock;
  readonly sandboxed: boolean;
}
