import type { Payload } from '../../format/record.js';
import type { PendingEntry } from '../entry.js';
import { WriteBatch } from '../write-batch.js';
import type { LogCheckpoint } from '../write-log.js';
import { BATCH_WEIGHT, weightOf } from './connection/batcher.js';

interface BundledWrite {
  readonly batch: WriteBatch;
  readonly since: LogCheckpoint;
}

/** Writes that go out as one: with one stamp in the write log, and one message to near caches. */
export class Bundle {
  readonly batch = new WriteBatch();
  /** Those that have a checkpoint. The puts of any other are evictions. */
  readonly parts: BundledWrite[] = [];
  private weight = 0;
  private size = 0;

  constructor(batch: WriteBatch, since: LogCheckpoint | undefined) {
    this.add(batch, since);
  }

  get isShared(): boolean {
    return this.size > 1;
  }

  /** A checkpoint must not share a stamp with a write that concerns it, or it would take that for its own. */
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

/** Whether one command can take them. A put cannot share one with the deletion of a version key that it needs. */
export function fitsOneCommand(batch: WriteBatch): boolean {
  if (weightOfBatch(batch) > BATCH_WEIGHT) return false;
  return !removesMany(batch) || !batch.puts().some(([, { tags }]) => batch.covers(tags));
}

/** Splits changes into those that do. The deletions of version keys go first, in parts of their own. */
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
