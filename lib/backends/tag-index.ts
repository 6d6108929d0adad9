/** Which entries carry which tags. It holds nothing for an entry or a tag that is not in use. */
export class TagIndex<Member> {
  private readonly byMember = new Map<Member, readonly string[]>();
  private readonly byTag = new Map<string, Set<Member>>();

  of(member: Member): readonly string[] {
    return this.byMember.get(member) ?? [];
  }

  has(tag: string): boolean {
    return this.byTag.has(tag);
  }

  membersOf(tag: string): Iterable<Member> {
    return this.byTag.get(tag) ?? [];
  }

  add(member: Member, tags: readonly string[]): void {
    if (tags.length > 0) this.byMember.set(member, tags);
    for (const tag of tags)
      this.byTag.set(tag, (this.byTag.get(tag) ?? new Set<Member>()).add(member));
  }

  remove(member: Member): void {
    if (this.byMember.size === 0) return;
    for (const tag of this.of(member)) {
      const members = this.byTag.get(tag);
      members?.delete(member);
      if (members?.size === 0) this.byTag.delete(tag);
    }
    this.byMember.delete(member);
  }
}
