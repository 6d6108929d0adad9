/*
 * A cache's journal counts its writes, and stamps each subject (an id, a tag, the clear) with the
 * count of the last write to it. It forgets old stamps, and answers for a forgotten subject with the
 * newest stamp that it has forgotten. So it may see a write where there was none, never the reverse.
 */
import type { EntryId } from '../keys/key.js';
import type { Changes } from './changes.js';
import type { Draft } from './entry.js';
import type { Checkpoint } from './region.js';

// No id begins with `~!`.
export const CLEAR = '~!clear';
export const ANY_TAG = '~!tags';
export const tagSubject = (tag: string): string => `~!tag:${tag}`;

/** A journal at one moment. */
export interface Reading {
  /** Changes when a lost journal starts anew. */
  readonly journal: string;
  readonly count: number;
  stampOf(subject: EntryId): number;
}

/** The subjects that a write stamps. */
export function subjectsOf(changes: Changes): EntryId[] {
  const subjects = [...changes.entries.keys()];
  for (const tag of changes.tags) subjects.push(tagSubject(tag));
  if (changes.tags.size > 0) subjects.push(ANY_TAG);
  if (changes.cleared) subjects.push(CLEAR);
  return subjects;
}

/** The subjects that outdate an entry. */
export function guardsOf(id: EntryId, { tags }: Pick<Draft, 'tags'>): EntryId[] {
  return [CLEAR, id, ...tags.map(tagSubject)];
}

export class JournalCheckpoint implements Checkpoint {
  readonly version: string;
  readonly journal: string;
  readonly count: number;
  private own?: Map<EntryId, number>;

  constructor(reading: Reading, subjects: readonly EntryId[]) {
    this.journal = reading.journal;
    this.count = reading.count;
    this.version =
      subjects.length === 0
        ? ''
        : `${reading.journal}.${subjects.reduce<number>((newest, subject) => Math.max(newest, reading.stampOf(subject)), 0)}`;
  }

  /** Whether nobody else has written any of the subjects since this checkpoint. */
  holds(now: Reading, subjects: readonly EntryId[]): boolean {
    return subjects.every((subject) => {
      const stamp = now.stampOf(subject);
      return (
        now.journal === this.journal && (stamp <= this.count || this.own?.get(subject) === stamp)
      );
    });
  }

  /** Gives the puts that may be stored by the write that comes right after `before`. */
  admit(before: Reading, changes: Changes): Map<EntryId, Draft> {
    const admitted = new Map<EntryId, Draft>();
    for (const [id, draft] of changes.puts()) {
      if (this.holds(before, guardsOf(id, draft))) admitted.set(id, draft);
    }
    for (const subject of subjectsOf(changes)) {
      if (this.holds(before, [subject])) (this.own ??= new Map()).set(subject, before.count + 1);
    }
    return admitted;
  }
}
