import type { EntryId } from '../../keys/key.js';
import { fingerprintOf } from './fingerprint.js';

const MAX_KEYS = 256;
/** A method's first loads are all sampled, and later ones by chance, so that hashing costs a miss little. */
const FIRST_LOADS = 100;
const ONE_IN = 64;

/** Counts how often a reload gives the same value as the load before it. */
export class ReloadSample {
  sampled = 0;
  same = 0;
  private loads = 0;
  private readonly fingerprints = new Map<EntryId, string>();

  add(id: EntryId, value: unknown): void {
    const { fingerprints } = this;
    const before = fingerprints.get(id);
    const isChosen = ++this.loads <= FIRST_LOADS || Math.random() * ONE_IN < 1;
    const now = before !== undefined || isChosen ? fingerprintOf(value) : undefined;
    if (before !== undefined) {
      fingerprints.delete(id);
      this.sampled++;
      if (now === before) this.same++;
    }
    if (!isChosen || now === undefined) return;
    if (fingerprints.size >= MAX_KEYS)
      fingerprints.delete(fingerprints.keys().next().value as EntryId);
    fingerprints.set(id, now);
  }
}
