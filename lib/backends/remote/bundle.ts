/*
 * Writes of one tick that go out as one: with one sequence number in the write log, and one notice
 * to near caches. A batch that is too large for one command is split instead.
 */
import type { Payload } from '../../format/record.js';
import type { PendingEntry } from '../entry.js';
import { WriteBatch } from '../write-batch.js';
import type { LogCheckpoint } from '../write-log.js';
import { BATCH_WEIGHT, weightOf } from './connection/batcher.js';

interface BundledWrite {
  readonly batch: WriteBatch;
  readonly since: LogCheckpoint;
}

export class Bundle {
  readonly batch = new WriteBatch();
  /** The writes that have a checkpoint. The puts of any other write become evictions. */
  readonly parts: BundledWrite[] = [];
  private weight = 0;
  /** How many writes it has. */
  size = 0;

  constructor(batch: WriteBatch, since: LogCheckpoint | undefined) {
    this.add(batch, since);
  }

  get isShared(): boolean {
    return this.size > 1;
  }

  /**
   * Whether a write may join. A checkpoint must not share a sequence number with another's write to its
   * keys, which it would take for its own.
   */
  accepts(batch: WriteBatch, since: LogCheckpoint | undefined): boolean {
    if (this.weight + weightOfBatch(batch) > BATCH_WEIGHT) return false;
    if (this.parts.length === 0 && since === undefined) return true;
    if (removesMany(this.batch) || removesMany(batch)) return false;
    for (const id of batch.entries.keys()) if (this.batch.entries.has(id)) return false;
    return true;
  }

  add(batch: WriteBatch, since: LogCheckpoint | undefined): void {
    this.batch.append(since || batch.putCount === 0 ? batch : batch.withoutValues());
    if (since) this.parts.push({ batch, since });
    this.weight += weightOfBatch(batch);
    this.size++;
  }
}

const removesMany = ({ cleared, tags }: WriteBatch): boolean => cleared || tags.size > 0;

function weightOfEntry(pending: PendingEntry | undefined): number {
  return pending ? weightOf((pending.packed as Payload).bytes) + pending.tags.length : 1;
}

function weightOfBatch({ tags, entries, putCount }: WriteBatch): number {
  if (putCount === 0) return tags.size + entries.size;
  let weight = tags.size;
  for (const pending of entries.values()) weight += weightOfEntry(pending);
  return weight;
}

/**
 * Whether one command can take a batch. A put cannot share a command with the deletion of a version key
 * that it needs.
 */
export function fitsOneCommand(batch: WriteBatch): boolean {
  if (weightOfBatch(batch) > BATCH_WEIGHT) return false;
  return !removesMany(batch) || !batch.puts().some(([, { tags }]) => batch.covers(tags));
}

/**
 * Splits a batch into parts that each fit one command. The deletions of version keys go first, in parts
 * of their own.
 */
export function* split(batch: WriteBatch): Generator<WriteBatch> {
  let part = batch.cleared ? new WriteBatch().clear() : new WriteBatch();
  let weight = 0;
  function* endPart(): Generator<WriteBatch> {
    if (part.size > 0) yield part;
    [part, weight] = [new WriteBatch(), 0];
  }
  for (const tag of batch.tags) if (part.evictTags([tag]).size >= BATCH_WEIGHT) yield* endPart();
  yield* endPart();
  for (const [id, pending] of batch.entries) {
    part.set(id, pending);
    if ((weight += weightOfEntry(pending)) >= BATCH_WEIGHT) yield* endPart();
  }
  yield* endPart();
}
