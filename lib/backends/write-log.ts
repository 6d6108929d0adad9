/*
 * A cache's journal counts its writes, and stamps each subject (an id, a tag, the clear) with the
 * count of the last write to it. It forgets old stamps, and answers for a forgotten subject with the
 * newest stamp that it has forgotten. So it may see a write where there was none, never the reverse.
 */
import type { EntryId } from '../keys/key.js';
import type { MaybePromise } from '../util/steps.js';
import type { Checkpoint } from './backend.js';
import type { Draft } from './entry.js';
import type { Changes } from './write-batch.js';

// No id begins with `~!`.
export const CLEAR = '~!clear';
export const ANY_TAG = '~!tags';
const TAG = '~!tag:';
export const tagSubject = (tag: string): string => TAG + tag;
export const tagOf = (subject: EntryId): string | undefined =>
  typeof subject === 'string' && subject.startsWith(TAG) ? subject.slice(TAG.length) : undefined;

/** A journal at one moment. */
export interface Reading {
  /** Changes when a lost journal starts anew. */
  readonly journal: string;
  readonly count: number;
  stampOf(subject: EntryId): number;
}

/** The subjects that a write stamps. */
export function subjectsOf(changes: Changes): EntryId[] {
  const subjects = new Array<EntryId>(changes.entries.size);
  let index = 0;
  for (const id of changes.entries.keys()) subjects[index++] = id;
  for (const tag of changes.tags) subjects.push(tagSubject(tag));
  if (changes.tags.size > 0) subjects.push(ANY_TAG);
  if (changes.cleared) subjects.push(CLEAR);
  return subjects;
}

/** Whether a write stamps this subject. */
export function reaches(changes: Changes, subject: EntryId): boolean {
  const tag = tagOf(subject);
  return (
    changes.cleared || (tag === undefined ? changes.entries.has(subject) : changes.tags.has(tag))
  );
}

/** The subjects that outdate an entry. */
export function guardsOf(id: EntryId, { tags }: Pick<Draft, 'tags'>): EntryId[] {
  return tags.length === 0 ? [CLEAR, id] : [CLEAR, id, ...tags.map(tagSubject)];
}

/** The subjects that a load's checkpoint asks about, for its tags. */
export function subjectsOfTags(tags: readonly string[] | undefined): EntryId[] {
  return tags?.map(tagSubject) ?? [ANY_TAG];
}

export class JournalCheckpoint implements Checkpoint {
  readonly version: string;
  readonly journal: string;
  /** Every write up to this count came before the checkpoint, or is its own. */
  count: number;
  private own?: Map<EntryId, number>;

  /** `reread` is needed unless the reading is the journal itself. */
  constructor(
    private readonly reading: Reading,
    subjects: readonly EntryId[],
    private readonly reread?: (subjects: readonly EntryId[]) => Promise<Reading>,
  ) {
    this.journal = reading.journal;
    this.count = reading.count;
    this.version =
      subjects.length === 0
        ? ''
        : `${reading.journal}.${subjects.reduce<number>((newest, subject) => Math.max(newest, reading.stampOf(subject)), 0)}`;
  }

  /** The highest stamp that a subject can have if nobody else has written it since. */
  limitOf(subject: EntryId): number {
    return this.own?.get(subject) ?? this.count;
  }

  /** Whether nobody else has written any of the subjects since this checkpoint. */
  holds(now: Reading, subjects: readonly EntryId[]): boolean {
    return subjects.every(
      (subject) => now.journal === this.journal && now.stampOf(subject) <= this.limitOf(subject),
    );
  }

  stands(subjects: readonly EntryId[]): MaybePromise<boolean> {
    if (this.reread === undefined) return this.holds(this.reading, subjects);
    return this.reread(subjects).then(
      (now) => this.holds(now, subjects),
      () => false,
    );
  }

  /** Gives the puts that may be stored by the write that comes right after `before`. */
  admit(before: Reading, changes: Changes): Map<EntryId, Draft> {
    const admitted = new Map<EntryId, Draft>();
    for (const [id, draft] of changes.puts()) {
      if (this.holds(before, guardsOf(id, draft))) admitted.set(id, draft);
    }
    this.learn(before, subjectsOf(changes));
    return admitted;
  }

  /** Takes the write of these subjects that comes right after `before` for its own. Others may share that write. */
  learn(before: Reading, subjects: readonly EntryId[], isShared = false): void {
    if (subjects.length === 0) return;
    if (!isShared && before.journal === this.journal && before.count === this.count) {
      this.count++;
      return;
    }
    for (const subject of subjects) {
      if (this.holds(before, [subject])) (this.own ??= new Map()).set(subject, before.count + 1);
    }
  }
}
