import { grown, NO_SLOT, SlotLists } from './columns.js';
import type { Policy } from './policy.js';

export class Fifo implements Policy {
  protected readonly queue = new SlotLists(1);

  grow(slots: number): void {
    this.queue.grow(slots);
  }

  added(slot: number): void {
    this.queue.append(0, slot);
  }

  used(slot: number): void;
  used(): void {}

  removed(slot: number): void {
    this.queue.remove(slot);
  }

  victim(): number {
    return this.queue.first(0);
  }
}

export class Lru extends Fifo {
  override used(slot: number): void {
    this.queue.moveToEnd(0, slot);
  }
}

/** Uses are counted up to here, which bounds the search for the least used entry. */
const MAX_USES = 255;

/** One list per use count. Among the least used, the least recently used leaves. */
export class Lfu implements Policy {
  private readonly byUses = new SlotLists(MAX_USES + 1);
  private uses = new Uint8Array(0);

  grow(slots: number): void {
    this.byUses.grow(slots);
    this.uses = grown(this.uses, slots);
  }

  added(slot: number): void {
    this.uses[slot] = 0;
    this.byUses.append(0, slot);
  }

  used(slot: number): void {
    if (this.uses[slot] < MAX_USES) this.uses[slot]++;
    this.byUses.moveToEnd(this.uses[slot], slot);
  }

  removed(slot: number): void {
    this.byUses.remove(slot);
  }

  victim(): number {
    let uses = 0;
    while (this.byUses.first(uses) === NO_SLOT) uses++;
    return this.byUses.first(uses);
  }
}
