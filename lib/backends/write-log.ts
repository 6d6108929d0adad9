/*
 * A cache's write log gives each write a sequence number, and remembers the last write to each log
 * key: an id, a tag or the clear. A checkpoint is a position in it, and tells later whether anybody
 * else has written a key since. The log is bounded. For a key that it has forgotten, it answers
 * with the newest sequence number that it has forgotten. So it may see a write where there was
 * none, but never the reverse.
 */
import { ANY_TAG, CLEAR, logKeyOfTag, tagOf } from '../format/log-keys.js';
import type { EntryId } from '../keys/key.js';
import type { MaybePromise } from '../util/steps.js';
import type { Checkpoint } from './backend.js';
import type { PendingEntry } from './entry.js';
import type { WriteBatch } from './write-batch.js';

/** A write log at one moment. */
export interface LogReading {
  /** The log's id, which changes when a lost log starts anew. */
  readonly logId: string;
  readonly sequence: number;
  sequenceOf(logKey: EntryId): number;
}

/** The log keys that a batch writes. */
export function logKeysOf(batch: WriteBatch): EntryId[] {
  const logKeys = [...batch.entries.keys()];
  for (const tag of batch.tags) logKeys.push(logKeyOfTag(tag));
  if (batch.tags.size > 0) logKeys.push(ANY_TAG);
  if (batch.cleared) logKeys.push(CLEAR);
  return logKeys;
}

/** Whether a batch writes this log key, or clears the cache. */
export function touches(batch: WriteBatch, logKey: EntryId): boolean {
  const tag = tagOf(logKey);
  return batch.cleared || (tag === undefined ? batch.entries.has(logKey) : batch.tags.has(tag));
}

/** The log keys whose writes outdate an entry. */
export function guardKeysOf(id: EntryId, { tags }: Pick<PendingEntry, 'tags'>): EntryId[] {
  return tags.length === 0 ? [CLEAR, id] : [CLEAR, id, ...tags.map(logKeyOfTag)];
}

/** The log keys that a load's checkpoint asks about, for its tags. */
export function logKeysOfTags(tags: readonly string[] | undefined): EntryId[] {
  return tags?.map(logKeyOfTag) ?? [ANY_TAG];
}

export class LogCheckpoint implements Checkpoint {
  readonly fingerprint: string;
  readonly logId: string;
  /** Every write up to this sequence number came before the checkpoint, or is its owner's. */
  sequence: number;
  private own?: Map<EntryId, number>;

  /** `reread` is needed unless the reading is the write log itself. */
  constructor(
    private readonly reading: LogReading,
    logKeys: readonly EntryId[],
    private readonly reread?: (logKeys: readonly EntryId[]) => Promise<LogReading>,
  ) {
    this.logId = reading.logId;
    this.sequence = reading.sequence;
    this.fingerprint =
      logKeys.length === 0
        ? ''
        : `${reading.logId}.${logKeys.reduce<number>((newest, logKey) => Math.max(newest, reading.sequenceOf(logKey)), 0)}`;
  }

  /** The highest sequence number that a log key can have if nobody else has written it since. */
  limitOf(logKey: EntryId): number {
    return this.own?.get(logKey) ?? this.sequence;
  }

  /** Whether nobody else has written any of the log keys since this checkpoint. */
  isUnchangedIn(now: LogReading, logKeys: readonly EntryId[]): boolean {
    return logKeys.every(
      (logKey) => now.logId === this.logId && now.sequenceOf(logKey) <= this.limitOf(logKey),
    );
  }

  isUnchanged(logKeys: readonly EntryId[]): MaybePromise<boolean> {
    if (this.reread === undefined) return this.isUnchangedIn(this.reading, logKeys);
    return this.reread(logKeys).then(
      (now) => this.isUnchangedIn(now, logKeys),
      () => false,
    );
  }

  /**
   * Gives the puts of a batch that nobody has overlapped. `before` is the log just before the batch is
   * logged.
   */
  admit(before: LogReading, batch: WriteBatch): Map<EntryId, PendingEntry> {
    const admitted = new Map<EntryId, PendingEntry>();
    for (const [id, pending] of batch.puts()) {
      if (this.isUnchangedIn(before, guardKeysOf(id, pending))) admitted.set(id, pending);
    }
    this.learn(before, logKeysOf(batch));
    return admitted;
  }

  /**
   * Notes that the write right after `before` is the owner's own. With `isShared`, others' writes have
   * the same sequence number.
   */
  learn(before: LogReading, logKeys: readonly EntryId[], isShared = false): void {
    if (logKeys.length === 0) return;
    if (!isShared && before.logId === this.logId && before.sequence === this.sequence) {
      this.sequence++;
      return;
    }
    for (const logKey of logKeys) {
      if (this.isUnchangedIn(before, [logKey]))
        (this.own ??= new Map()).set(logKey, before.sequence + 1);
    }
  }
}
