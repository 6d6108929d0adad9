import type { Payload } from '../../format/record.js';
import type { Draft } from '../entry.js';
import { Changes } from '../write-batch.js';
import type { JournalCheckpoint } from '../write-log.js';
import { BATCH_WEIGHT, weightOf } from './connection/batcher.js';

interface Part {
  readonly changes: Changes;
  readonly since: JournalCheckpoint;
}

/** Writes that go out as one: with one stamp in the journal, and one message to near caches. */
export class Bundle {
  readonly changes = new Changes();
  /** Those that have a checkpoint. The puts of any other are evictions. */
  readonly parts: Part[] = [];
  private weight = 0;
  /** How many writes it has. */
  size = 0;

  constructor(changes: Changes, since: JournalCheckpoint | undefined) {
    this.add(changes, since);
  }

  get isShared(): boolean {
    return this.size > 1;
  }

  /** A checkpoint must not share a stamp with a write that concerns it, or it would take that for its own. */
  accepts(changes: Changes, since: JournalCheckpoint | undefined): boolean {
    if (this.weight + weightOfChanges(changes) > BATCH_WEIGHT) return false;
    if (this.parts.length === 0 && since === undefined) return true;
    if (removesMany(this.changes) || removesMany(changes)) return false;
    for (const id of changes.entries.keys()) if (this.changes.entries.has(id)) return false;
    return true;
  }

  add(changes: Changes, since: JournalCheckpoint | undefined): void {
    this.changes.append(since || changes.putCount === 0 ? changes : changes.withoutValues());
    if (since) this.parts.push({ changes, since });
    this.weight += weightOfChanges(changes);
    this.size++;
  }
}

const removesMany = ({ cleared, tags }: Changes): boolean => cleared || tags.size > 0;

function weightOfEntry(draft: Draft | undefined): number {
  return draft ? weightOf((draft.packed as Payload).bytes) + draft.tags.length : 1;
}

function weightOfChanges({ tags, entries, putCount }: Changes): number {
  if (putCount === 0) return tags.size + entries.size;
  let weight = tags.size;
  for (const draft of entries.values()) weight += weightOfEntry(draft);
  return weight;
}

/** Whether one command can take them. A put cannot share one with the deletion of a marker that it needs. */
export function fitsOneCommand(changes: Changes): boolean {
  if (weightOfChanges(changes) > BATCH_WEIGHT) return false;
  return !removesMany(changes) || !changes.puts().some(([, { tags }]) => changes.covers(tags));
}

/** Splits changes into those that do. The deletions of markers go first, in parts of their own. */
export function* split(changes: Changes): Generator<Changes> {
  let part = changes.cleared ? new Changes().clear() : new Changes();
  let weight = 0;
  function* endPart(): Generator<Changes> {
    if (part.size > 0) yield part;
    [part, weight] = [new Changes(), 0];
  }
  for (const tag of changes.tags) if (part.evictTags([tag]).size >= BATCH_WEIGHT) yield* endPart();
  yield* endPart();
  for (const [id, draft] of changes.entries) {
    part.set(id, draft);
    if ((weight += weightOfEntry(draft)) >= BATCH_WEIGHT) yield* endPart();
  }
  yield* endPart();
}
