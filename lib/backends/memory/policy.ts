import type { EntryId } from '../../keys/key.js';

export const POLICY_NAMES = ['s3-fifo', 'lru', 'lfu', 'fifo'] as const;

export type PolicyName = (typeof POLICY_NAMES)[number];

/** Chooses which entry leaves a full cache, in constant (amortized) time per call. */
export interface Policy {
  grow(slots: number): void;
  added(slot: number, id: EntryId): void;
  used(slot: number): void;
  removed(slot: number): void;
  /** The slot to remove next. There is at least one. */
  victim(ids: readonly EntryId[]): number;
}
