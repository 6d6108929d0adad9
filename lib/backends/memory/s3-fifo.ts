/*
 * S3-FIFO (Yang et al., "FIFO queues are all you need for cache eviction"). A new entry waits in a
 * small queue. If it is used there it moves to the main queue; if not it leaves a ghost, and goes
 * straight to the main queue should it come back. The main queue gives an entry one more round for
 * each use, up to three. A hit only raises a counter.
 *
 * Two additions keep it from falling behind LRU where recency is what counts:
 * - The small queue's share adapts, as in ARC. A miss that a slightly longer queue would have
 *   prevented makes that queue longer.
 * - Uses right after an entry came in do not count, as in 2Q: one request often reads a row twice.
 */
import type { EntryId } from '../../keys/key.js';
import { grown, SlotLists } from './columns.js';
import { Ghosts } from './ghosts.js';
import type { Policy } from './policy.js';

/** The young end of the small queue. */
const FRESH = 0;
const SMALL = 1;
const MAIN = 2;
const SHARE = { first: 0.1, least: 0.02, most: 0.95, fresh: 0.05 };
const MAX_USES = 3;

export class S3Fifo implements Policy {
  private readonly queues = new SlotLists(3);
  private readonly sizes = [0, 0, 0];
  private queueOf = new Uint8Array(0);
  private uses = new Uint8Array(0);
  private smallShare = SHARE.first;
  /** There are no ghosts until the cache has been full. */
  private ghosts?: Ghosts;

  grow(slots: number): void {
    this.queues.grow(slots);
    this.queueOf = grown(this.queueOf, slots);
    this.uses = grown(this.uses, slots);
    this.ghosts = undefined;
  }

  added(slot: number, id: EntryId): void {
    if (this.ghosts === undefined) return this.enter(SMALL, slot);
    const ghost = this.ghosts.take(id);
    const size = this.size() + 1;
    if (ghost?.recent) {
      const share = this.smallShare + (ghost.fromMain ? -1 : 1) / size;
      this.smallShare = Math.min(SHARE.most, Math.max(SHARE.least, share));
    }
    this.enter(ghost !== undefined && !ghost.fromMain ? MAIN : FRESH, slot);
    while (this.sizes[FRESH] > size * Math.min(SHARE.fresh, this.smallShare / 2))
      this.move(FRESH, SMALL);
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
    const ghosts = (this.ghosts ??= new Ghosts(uses.length));
    while (sizes[FRESH] + sizes[SMALL] >= this.smallShare * this.size()) {
      if (sizes[SMALL] === 0) this.move(FRESH, SMALL);
      const slot = queues.first(SMALL);
      if (uses[slot] === 0) {
        ghosts.add(ids[slot], false);
        return slot;
      }
      this.move(SMALL, MAIN);
    }
    let slot = queues.first(MAIN);
    for (; uses[slot] > 0; slot = queues.first(MAIN)) {
      uses[slot]--;
      queues.moveToEnd(MAIN, slot);
    }
    ghosts.add(ids[slot], true);
    return slot;
  }

  private size(): number {
    return this.sizes[FRESH] + this.sizes[SMALL] + this.sizes[MAIN];
  }

  private move(from: number, to: number): void {
    const slot = this.queues.first(from);
    this.removed(slot);
    this.enter(to, slot);
  }

  private enter(queue: number, slot: number): void {
    this.queues.append(queue, slot);
    this.sizes[queue]++;
    this.queueOf[slot] = queue;
    this.uses[slot] = 0;
  }
}
