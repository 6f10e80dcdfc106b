import type { UpstreamConfig } from '../config/config.ts';
import type { Key } from '../credentials/source.ts';
import type { VendorClock } from './clock.ts';
import type { ConnectionPools } from './pools.ts';

export interface Upstream {
  readonly config: UpstreamConfig;
  readonly key: Key;
  /** These two outlive a reload that leaves the destination alone. */
  readonly pools: ConnectionPools;
  readonly clock: VendorClock;
}
