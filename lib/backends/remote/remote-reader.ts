import { decodeRecord, type StoredRecord, unreadable } from '../../format/record.js';
import type { EntryId } from '../../keys/key.js';
import { NONE } from '../../util/lists.js';
import { Recent } from '../../util/recent.js';
import { after, type MaybePromise } from '../../util/steps.js';
import type { BackendContext } from '../backend-context.js';
import type { ReadMode, LookupContext } from '../backend.js';
import type { LogReading } from '../write-log.js';
import { ReadBatch, Scattered } from './read-batch.js';
import type { Records } from './records.js';
import type { RemoteLease } from './remote-claims.js';
import type { Readings } from './remote-dependencies.js';
import type { RemoteEntry } from './remote-entry.js';
import { versionIn } from './version-keys.js';

export const NO_VERSIONS: ReadonlyMap<string, number> = new Map();

/** A cache is cold from this many lookups in a row that found nothing. One that finds something takes two back. */
const COLD = 8;

/** What one round trip has shown of an entry. */
export interface RemoteLookup {
  readonly key: string;
  readonly bytes: Buffer | undefined;
  readonly epoch: number;
  /** When it came, by the store's clock. */
  readonly now: number;
  /** Of the tags that it was likely to have. A version key that is missing has 0. */
  readonly versions: ReadonlyMap<string, number>;
  /** Where the write log stood, if that came at no cost. */
  readonly position: Promise<LogReading> | undefined;
  /** Of the dependencies that it was likely to have. */
  readings: Readings | undefined;
  /** The lease that the lookup has set, until its load takes that over. */
  lease: RemoteLease | undefined;
}

export const hasTags = (caller: LookupContext | undefined): boolean =>
  caller !== undefined && caller.tags?.length !== 0;

/** Reads an entry together with the version keys that can void it. */
export class RemoteReader {
  /** When the entries were written that have been counted as void by a dependency. */
  private voided?: Recent<EntryId, number>;
  private readBatch?: ReadBatch;
  coldness = 0;

  constructor(
    private readonly records: Records,
    private readonly context: BackendContext,
  ) {}

  get isCold(): boolean {
    return this.coldness >= COLD;
  }

  read(id: EntryId, mode: ReadMode, caller?: LookupContext): Promise<RemoteEntry | undefined> {
    return this.see(id, caller, mode) as Promise<RemoteEntry | undefined>;
  }

  look(id: EntryId, caller: LookupContext | undefined): Promise<RemoteLookup> {
    return this.see(id, caller, undefined) as Promise<RemoteLookup>;
  }

  /** The answer to a lookup that has seen this. */
  entryAt(
    id: EntryId,
    lookup: RemoteLookup,
    mode: ReadMode,
    caller: LookupContext | undefined,
    wasEmpty: boolean,
  ): MaybePromise<RemoteEntry | undefined> {
    if (caller !== undefined) caller.seen = lookup;
    if (caller?.groupOfLoad)
      this.coldness = wasEmpty
        ? Math.min(this.coldness + 1, 2 * COLD)
        : Math.max(this.coldness - 2, 0);
    return wasEmpty ? undefined : this.entryIn(id, lookup, mode, caller);
  }

  private entryIn(
    id: EntryId,
    lookup: RemoteLookup,
    mode: ReadMode,
    caller: LookupContext | undefined,
  ): MaybePromise<RemoteEntry | undefined> {
    const { records } = this;
    const bytes = lookup.bytes as Buffer;
    const record = decodeRecord(bytes);
    if (record === undefined) throw unreadable('its bytes are not in a known format.');
    const { now } = lookup;
    if (
      record.payload === undefined ||
      record.epoch !== lookup.epoch ||
      now >= (mode === 'stale' ? records.keptUntil(record) : record.expiresAt)
    )
      return undefined;
    records.noteSize(bytes);
    let stand = record.tags.length === 0 || this.tagsStand(id, record, lookup, caller);
    if (record.dependencies?.length)
      stand = after(
        stand,
        (tagsDo) => tagsDo && this.dependenciesStand(id, record, lookup, caller),
      );
    if (stand === true) return this.use(id, lookup, record, now, mode);
    return after(stand, (allDo) => (allDo ? this.use(id, lookup, record, now, mode) : undefined));
  }

  private use(
    id: EntryId,
    { key, bytes }: RemoteLookup,
    record: StoredRecord,
    now: number,
    mode: ReadMode,
  ): MaybePromise<RemoteEntry | undefined> {
    const { records } = this;
    const entry = records.entryOf(id, record, now, mode);
    const touch = mode === 'use' && entry && records.touch(key, bytes as Buffer, record, now);
    return touch ? touch.catch((error) => this.context.report(error, id)).then(() => entry) : entry;
  }

  /** Gives the entry, or with no mode, all that it has seen. */
  private see(
    id: EntryId,
    caller: LookupContext | undefined,
    mode: ReadMode | undefined,
  ): Promise<RemoteLookup | RemoteEntry | undefined> {
    const { link, keys, versionKeys, writeLog, hints } = this.records;
    const key = keys.entry(id);
    const tags = hints.of(id, caller);
    const readBatch = this.nextReadBatch(tags.length);
    const place = readBatch.placeOfEntry(id, key);
    const places =
      tags.length === 0 ? NONE : tags.map((tag) => readBatch.reads.placeOf(keys.tag(tag)));
    const { landed } = readBatch;
    const position = link.runsGroups && hasTags(caller) ? writeLog.position() : undefined;
    const readings = this.readAhead(id, caller);
    return landed.then(
      ({ values, epoch, now }): MaybePromise<RemoteLookup | RemoteEntry | undefined> => {
        let versions = NO_VERSIONS;
        if (tags.length > 0) {
          tags.forEach((tag, index) => versionKeys.saw(tag, values[places[index]]));
          versions = new Map(tags.map((tag, index) => [tag, versionIn(values[places[index]])]));
        }
        const lookup = {
          key,
          bytes: values[place],
          epoch,
          now,
          versions,
          position,
          readings,
          lease: undefined,
        };
        return mode ? this.entryAt(id, lookup, mode, caller, lookup.bytes === undefined) : lookup;
      },
    );
  }

  private nextReadBatch(tags: number): ReadBatch {
    const { records } = this;
    const { link, readWeight } = records;
    const reads = link.nextRead(readWeight + tags / 4) ?? new Scattered(link, readWeight);
    if (this.readBatch?.reads === reads) return this.readBatch;
    return (this.readBatch = new ReadBatch(records, reads, () => {
      if (this.readBatch?.reads === reads) this.readBatch = undefined;
    }));
  }

  /** Takes a round trip only for those that were not expected. */
  async dependenciesStand(
    id: EntryId,
    record: StoredRecord,
    lookup: RemoteLookup,
    caller?: LookupContext,
  ): Promise<boolean> {
    const { records } = this;
    records.noteDependencies(id, record, caller);
    lookup.readings ??= new Map();
    const verdict = await records.remoteDependencies.check(
      record.dependencies ?? [],
      lookup.readings,
    );
    if (typeof verdict === 'boolean') return verdict;
    this.voided ??= new Recent(1_000);
    if (this.voided.get(id) !== record.writtenAt) {
      this.voided.set(id, record.writtenAt);
      this.context.dropped(id, verdict);
    }
    return false;
  }

  /** Takes a round trip only for the tags that were not expected. */
  tagsStand(
    id: EntryId,
    { tags }: StoredRecord,
    { versions }: RemoteLookup,
    caller?: LookupContext,
  ): MaybePromise<boolean> {
    if (tags.some(([tag, version]) => (versions.get(tag) ?? version) !== version)) return false;
    const unread = tags.filter(([tag]) => !versions.has(tag));
    if (unread.length === 0) return true;
    this.records.hints.note(
      id,
      tags.map(([tag]) => tag),
      caller,
    );
    return this.records.versionKeys.areUnchanged(unread);
  }

  readAhead(id: EntryId, caller: LookupContext | undefined): Readings | undefined {
    const { dependencyHints, remoteDependencies } = this.records;
    const likely = dependencyHints?.of(id, caller);
    if (likely === undefined) return undefined;
    const readings: Readings = new Map();
    for (const dependency of likely) void remoteDependencies.read(dependency, readings);
    return readings;
  }
}
