type LogKey = string | number;

const REMEMBERED = 4096;
const REMEMBERED_WHEN_WATCHED = 65_536;

/** The write log of one process. It keeps two generations of writes, and forgets the older one whole. */
export class LocalWriteLog {
  readonly logId = '';
  sequence = 0;
  private young = new Map<LogKey, number>();
  private old = new Map<LogKey, number>();
  private oldSequence = 0;
  private forgotten = 0;

  sequenceOf(logKey: LogKey): number {
    return this.young.get(logKey) ?? this.old.get(logKey) ?? this.forgotten;
  }

  /**
   * Logs one write to these keys. With `isWatched`, a load may yet ask about it, and the log remembers
   * more.
   */
  append(logKeys: readonly LogKey[], isWatched = false): void {
    if (this.young.size >= (isWatched ? REMEMBERED_WHEN_WATCHED : REMEMBERED)) {
      [this.old, this.young] = [this.young, new Map<LogKey, number>()];
      [this.forgotten, this.oldSequence] = [this.oldSequence, this.sequence];
    }
    this.sequence++;
    for (const logKey of logKeys) this.young.set(logKey, this.sequence);
  }
}
