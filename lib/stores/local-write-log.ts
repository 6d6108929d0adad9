type Subject = string | number;

const REMEMBERED = 4096;
const REMEMBERED_WHEN_WATCHED = 65_536;

/** The journal of one process. It keeps two generations of stamps, and forgets the older whole. */
export class LocalJournal {
  readonly journal = '';
  count = 0;
  private young = new Map<Subject, number>();
  private old = new Map<Subject, number>();
  private oldCount = 0;
  private forgotten = 0;

  stampOf(subject: Subject): number {
    return this.young.get(subject) ?? this.old.get(subject) ?? this.forgotten;
  }

  /** `isWatched` says that a load may yet ask about its tags. */
  stamp(subjects: readonly Subject[], isWatched = false): void {
    if (this.young.size >= (isWatched ? REMEMBERED_WHEN_WATCHED : REMEMBERED)) {
      [this.old, this.young] = [this.young, new Map<Subject, number>()];
      [this.forgotten, this.oldCount] = [this.oldCount, this.count];
    }
    this.count++;
    for (const subject of subjects) this.young.set(subject, this.count);
  }
}
