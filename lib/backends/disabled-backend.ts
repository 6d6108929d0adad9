import type { Checkpoint, Claim, ClaimRequest, Region } from './backend.js';
import { newToken } from './leases.js';

/**
 * The region of a cache with `enabled: false`: it holds nothing, and makes nobody wait. Other
 * processes may have the cache on, so its writes reach the `shared` region, as evictions.
 */
export function disabledRegion(shared: Region | undefined): Region {
  return {
    synchronous: shared === undefined,
    pack: (value) => value,
    unpack: (packed) => packed,
    read: () => undefined,
    claim: ({ id }: ClaimRequest): Claim => {
      const holder = newToken();
      return { kind: 'granted', lease: { id, holder, flight: holder } };
    },
    stands: () => false,
    fill: () => false,
    release: () => undefined,
    checkpoint: (): Checkpoint => ({ version: '', stands: () => false }),
    write: (changes) => shared?.write(changes.withoutValues()) ?? [],
    usage: () => ({ entries: 0, bytes: undefined }),
    close: () => shared?.close(),
  };
}
