/*
 * A hashed timing wheel (Varghese and Lauck). Each slot waits in the bucket of the tick in which it
 * is due. A slot that is not due when its bucket comes up, because it is a whole turn away or its
 * idle time was restarted, is filed again. So a hit never touches the wheel.
 */
import { NO_SLOT, SlotLists } from './columns.js';

export const TICK = 250;
const BUCKETS = 512;
/** The list of slots that are being looked at. */
const IN_HAND = BUCKETS;

export class ExpiryWheel {
  private readonly lists = new SlotLists(BUCKETS + 1);
  private tick: number;

  constructor(
    now: number,
    private readonly dueAt: (slot: number) => number,
    /** Is given a slot that is due, and must `remove` it from the wheel. */
    private readonly expire: (slot: number) => void,
  ) {
    this.tick = Math.floor(now / TICK);
  }

  grow(slots: number): void {
    this.lists.grow(slots);
  }

  add(slot: number): void {
    const bucket = Math.ceil(this.dueAt(slot) / TICK) % BUCKETS;
    this.lists.append(bucket < 0 ? bucket + BUCKETS : bucket, slot);
  }

  remove(slot: number): void {
    this.lists.remove(slot);
  }

  /** Looks at up to `budget` slots, and says whether it has caught up with `now`. */
  advance(now: number, budget: number): boolean {
    const tick = Math.floor(now / TICK);
    for (let next = Math.max(this.tick, tick - BUCKETS) + 1; next <= tick; next++) {
      this.lists.appendAll(IN_HAND, ((next % BUCKETS) + BUCKETS) % BUCKETS);
    }
    this.tick = tick;
    for (let seen = 0; seen < budget; seen++) {
      const slot = this.lists.first(IN_HAND);
      if (slot === NO_SLOT) return true;
      if (this.dueAt(slot) <= now) {
        this.expire(slot);
      } else {
        this.remove(slot);
        this.add(slot);
      }
    }
    return false;
  }
}
