/** Which slots carry which tags. It holds nothing for a slot or a tag that is not in use. */
export class TagIndex {
  private readonly bySlot = new Map<number, readonly string[]>();
  private readonly byTag = new Map<string, Set<number>>();

  of(slot: number): readonly string[] {
    return this.bySlot.get(slot) ?? [];
  }

  slotsOf(tag: string): Iterable<number> {
    return this.byTag.get(tag) ?? [];
  }

  add(slot: number, tags: readonly string[]): void {
    if (tags.length > 0) this.bySlot.set(slot, tags);
    for (const tag of tags)
      this.byTag.set(tag, (this.byTag.get(tag) ?? new Set<number>()).add(slot));
  }

  remove(slot: number): void {
    for (const tag of this.of(slot)) {
      const slots = this.byTag.get(tag);
      slots?.delete(slot);
      if (slots?.size === 0) this.byTag.delete(tag);
    }
    this.bySlot.delete(slot);
  }
}
