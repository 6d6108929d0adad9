/*
 * S3-FIFO (Yang et al., "FIFO queues are all you need for cache eviction"). A new entry waits in a
 * small queue. If it is used there it moves to the main queue; if not it leaves a ghost, and goes
 * straight to the main queue should it come back soon. The main queue gives an entry one more round
 * for each use, up to three. A hit only raises a counter.
 */
import { hash32 } from '../../keys/hash.js';
import type { EntryId } from '../../keys/key.js';
import { grown, SlotLists } from './columns.js';
import type { Policy } from './policy.js';

const SMALL = 0;
const MAIN = 1;
const SMALL_SHARE = 0.1;
const MAX_USES = 3;

export class S3Fifo implements Policy {
  private readonly queues = new SlotLists(2);
  private readonly sizes = [0, 0];
  private queueOf = new Uint8Array(0);
  private uses = new Uint8Array(0);
  /** Hashes of ids that left the small queue. A newer ghost overwrites whatever is in its place. */
  private ghosts = new Uint32Array(0);

  grow(slots: number): void {
    this.queues.grow(slots);
    this.queueOf = grown(this.queueOf, slots);
    this.uses = grown(this.uses, slots);
    this.ghosts = new Uint32Array(slots);
  }

  added(slot: number, id: EntryId): void {
    const ghost = hash32(String(id));
    this.enter(this.ghosts[ghost % this.ghosts.length] === ghost ? MAIN : SMALL, slot);
  }

  used(slot: number): void {
    if (this.uses[slot] < MAX_USES) this.uses[slot]++;
  }

  removed(slot: number): void {
    this.queues.remove(slot);
    this.sizes[this.queueOf[slot]]--;
  }

  victim(ids: readonly EntryId[]): number {
    const { queues, sizes, uses } = this;
    while (sizes[SMALL] >= SMALL_SHARE * (sizes[SMALL] + sizes[MAIN])) {
      const slot = queues.first(SMALL);
      if (uses[slot] === 0) {
        const ghost = hash32(String(ids[slot]));
        this.ghosts[ghost % this.ghosts.length] = ghost;
        return slot;
      }
      this.removed(slot);
      this.enter(MAIN, slot);
    }
    for (;;) {
      const slot = queues.first(MAIN);
      if (uses[slot] === 0) return slot;
      uses[slot]--;
      queues.moveToEnd(MAIN, slot);
    }
  }

  private enter(queue: number, slot: number): void {
    this.queues.append(queue, slot);
    this.sizes[queue]++;
    this.queueOf[slot] = queue;
    this.uses[slot] = 0;
  }
}
