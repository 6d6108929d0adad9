import { uniqueId } from '../util/unique-id.js';
import {
  type Backend,
  type Checkpoint,
  type Claim,
  type ClaimRequest,
  NOT_FOUND,
} from './backend.js';

/**
 * The backend of a cache with `enabled: false`: it holds nothing, and makes nobody wait. Other
 * processes may have the cache on, so its writes reach the `remote` backend, as evictions.
 */
export function disabledBackend(remote: Backend | undefined): Backend {
  return {
    synchronous: remote === undefined,
    pack: (value) => value,
    unpack: (packed) => packed,
    read: () => NOT_FOUND,
    claim: ({ id }: ClaimRequest): Claim => {
      const holder = uniqueId();
      return { kind: 'granted', lease: { id, holder, flight: holder } };
    },
    isValid: () => false,
    fill: () => undefined,
    release: () => undefined,
    checkpoint: (): Checkpoint => ({ fingerprint: '', isUnchanged: () => false }),
    write: (batch) => remote?.write(batch.withoutValues()) ?? [],
    usage: () => ({ entries: 0, bytes: undefined }),
    close: () => remote?.close(),
  };
}
