/** A longer copy of a typed array. */
export function grown<T extends Uint8Array | Uint32Array | Float64Array>(
  column: T,
  length: number,
): T {
  const longer = new (column.constructor as new (length: number) => T)(length);
  longer.set(column);
  return longer;
}

export const NO_SLOT = -1;

/**
 * A fixed number of doubly linked lists of slots, in two typed arrays. Each list is a ring through a
 * head node of its own, so no operation has a special case. A slot is in at most one list.
 */
export class SlotLists {
  private previous: Uint32Array;
  private next: Uint32Array;

  constructor(private readonly heads: number) {
    this.previous = Uint32Array.from({ length: heads }, (_, head) => head);
    this.next = this.previous.slice();
  }

  grow(slots: number): void {
    this.previous = grown(this.previous, this.heads + slots);
    this.next = grown(this.next, this.heads + slots);
  }

  first(list: number): number {
    const node = this.next[list];
    return node === list ? NO_SLOT : node - this.heads;
  }

  append(list: number, slot: number): void {
    const node = slot + this.heads;
    this.link(this.previous[list], node);
    this.link(node, list);
  }

  remove(slot: number): void {
    const node = slot + this.heads;
    this.link(this.previous[node], this.next[node]);
  }

  moveToEnd(list: number, slot: number): void {
    this.remove(slot);
    this.append(list, slot);
  }

  appendAll(list: number, from: number): void {
    if (this.next[from] === from) return;
    this.link(this.previous[list], this.next[from]);
    this.link(this.previous[from], list);
    this.link(from, from);
  }

  private link(before: number, after: number): void {
    this.next[before] = after;
    this.previous[after] = before;
  }
}
