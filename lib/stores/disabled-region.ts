import type { EntryId } from '../keys/key.js';
import { newToken } from './leases.js';
import type { Claim, ClaimRequest, Mark, Region } from './region.js';

/** The region of every cache under `enabled: false`: it holds nothing, and makes nobody wait. */
export const disabledRegion: Region = {
  synchronous: true,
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
  mark: (): Mark => ({ version: '' }),
  write: (): EntryId[] => [],
  usage: () => ({ entries: 0, bytes: undefined }),
  close: () => undefined,
};
