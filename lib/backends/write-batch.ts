import { ALL_VOID, type Facts } from '../format/facts.js';
import { WriteSet } from '../format/write-set.js';
import { type EntryId, type Key, twinOf } from '../keys/key.js';
import type { PendingEntry } from './entry.js';
import { TagIndex } from './tag-index.js';

const NONE: ReadonlySet<string> = new Set();

/**
 * A batch of writes to one cache. It is recorded in order and reduced as it grows, so that a backend
 * can apply the clear, then the tags, then the keys, and get the same result.
 */
export class WriteBatch {
  cleared = false;
  tags: ReadonlySet<string> = NONE;
  /** The entry to store under each id, or `undefined` to empty it. */
  readonly entries = new Map<EntryId, PendingEntry | undefined>();
  /** The ids whose eviction the user asked for, without their twins. An id may repeat. */
  evicted: EntryId[] = [];
  /** How many of `entries` are puts. */
  putCount = 0;
  /** For a batch of names, once one of them is written by row: all of its tags, with their facts. */
  private rows?: WriteSet;
  /** The puts by tag. A transaction may evict a tag after each of many puts. */
  private tagged?: TagIndex<EntryId>;

  get size(): number {
    return Number(this.cleared) + this.tags.size + this.entries.size;
  }

  /** The ids that the user named, without their twins. The twin of the key `7` is `'7'`. */
  named(): EntryId[] {
    return [...new Set([...this.evicted, ...this.puts().map(([id]) => id)])];
  }

  puts(): [EntryId, PendingEntry][] {
    const puts: [EntryId, PendingEntry][] = [];
    if (this.putCount > 0)
      this.entries.forEach((pending, id) => pending && puts.push([id, pending]));
    return puts;
  }

  /** Writes a key, and empties its twin. With no entry, this is an eviction. */
  put(key: Key, pending: PendingEntry | undefined): this {
    const twin = twinOf(key);
    if (twin !== undefined) this.empty(twin);
    this.set(key.id, pending);
    if (pending === undefined) this.evicted.push(key.id);
    return this;
  }

  evict(key: Key): this {
    return this.put(key, undefined);
  }

  /** Writes one id, and not its twin. */
  set(id: EntryId, pending: PendingEntry | undefined): this {
    if (this.putCount > 0 && this.entries.get(id) !== undefined) this.putCount--;
    if (pending !== undefined) this.putCount++;
    this.entries.set(id, pending);
    this.tagged?.remove(id);
    if (pending?.tags.length) (this.tagged ??= new TagIndex()).add(id, pending.tags);
    return this;
  }

  empty(id: EntryId): this {
    return this.set(id, undefined);
  }

  /** Whether the batch's clear or tag evictions remove an entry with these tags. */
  covers(tags: readonly string[]): boolean {
    return this.cleared || tags.some((tag) => this.tags.has(tag));
  }

  /** Names are tags, and only they come as a `WriteSet`. */
  evictTags(tags: Iterable<string> | WriteSet): this {
    if (tags instanceof WriteSet) this.rows ??= WriteSet.of(this.tags);
    this.rows?.addAll(WriteSet.of(tags));
    for (const tag of tags instanceof WriteSet ? tags.names : tags) {
      if (this.tags === NONE) this.tags = new Set();
      (this.tags as Set<string>).add(tag);
      this.emptyTagged(tag);
    }
    return this;
  }

  clear(): this {
    this.cleared = true;
    this.tags = NONE;
    this.entries.clear();
    this.evicted = [];
    this.putCount = 0;
    this.tagged = this.rows = undefined;
    return this;
  }

  append(later: WriteBatch): this {
    if (later.cleared) this.clear();
    if (later.tags.size > 0) this.evictTags(later.rows ?? later.tags);
    later.entries.forEach((pending, id) => this.set(id, pending));
    for (const id of later.evicted) this.evicted.push(id);
    return this;
  }

  /** What a batch of names adds to the fact log. */
  toFacts(): Facts {
    return this.cleared
      ? Int32Array.of(0, ALL_VOID)
      : WriteSet.of(this.rows ?? this.tags).toFacts();
  }

  /** Turns the puts that a later batch outdates into evictions. */
  yieldTo(later: WriteBatch): void {
    for (const tag of later.tags) this.emptyTagged(tag);
    for (const id of (later.cleared ? this : later).entries.keys())
      if (this.entries.has(id)) this.empty(id);
  }

  /** The same batch, with each put turned into an eviction. */
  withoutValues(): WriteBatch {
    const batch = new WriteBatch().append(this);
    for (const [id] of this.puts()) batch.empty(id);
    return batch;
  }

  private emptyTagged(tag: string): void {
    for (const id of this.tagged?.membersOf(tag) ?? []) this.empty(id);
  }
}
