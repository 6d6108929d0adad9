import { decodeRecord, type StoredRecord, unreadable } from '../../format/record.js';
import type { EntryId } from '../../keys/key.js';
import { NONE } from '../../util/lists.js';
import { Recent } from '../../util/recent.js';
import { after, type MaybePromise } from '../../util/steps.js';
import type { RegionContext } from '../backend-context.js';
import type { ReadMode, Visit } from '../backend.js';
import type { Reading } from '../write-log.js';
import { Round, Scattered } from './read-batch.js';
import type { Records } from './records.js';
import type { SharedLease } from './remote-claims.js';
import type { Readings } from './remote-dependencies.js';
import type { SharedEntry } from './remote-entry.js';
import { tokenOf } from './version-keys.js';

export const NO_TOKENS: ReadonlyMap<string, number> = new Map();

/** A cache is cold from this many lookups in a row that found nothing. One that finds something takes two back. */
const COLD = 8;

/** What one round trip has shown of an entry. */
export interface Sight {
  readonly key: string;
  readonly bytes: Buffer | undefined;
  readonly epoch: number;
  /** When it came, by the store's clock. */
  readonly now: number;
  /** Of the tags that it was likely to have. A marker that is missing has 0. */
  readonly tokens: ReadonlyMap<string, number>;
  /** Where the journal stood, if that came at no cost. */
  readonly position: Promise<Reading> | undefined;
  /** Of the dependencies that it was likely to have. */
  readings: Readings | undefined;
  /** The lease that the lookup has set, until its load takes that over. */
  lease: SharedLease | undefined;
}

export const hasTags = (visit: Visit | undefined): boolean =>
  visit !== undefined && visit.tags?.length !== 0;

/** Reads an entry together with the markers that can void it. */
export class SharedReader {
  /** When the entries were written that have been counted as void by a dependency. */
  private voided?: Recent<EntryId, number>;
  private round?: Round;
  coldness = 0;

  constructor(
    private readonly records: Records,
    private readonly context: RegionContext,
  ) {}

  get isCold(): boolean {
    return this.coldness >= COLD;
  }

  read(id: EntryId, mode: ReadMode, visit?: Visit): Promise<SharedEntry | undefined> {
    return this.see(id, visit, mode) as Promise<SharedEntry | undefined>;
  }

  look(id: EntryId, visit: Visit | undefined): Promise<Sight> {
    return this.see(id, visit, undefined) as Promise<Sight>;
  }

  /** The answer to a lookup that has seen this. */
  entryAt(
    id: EntryId,
    sight: Sight,
    mode: ReadMode,
    visit: Visit | undefined,
    wasEmpty: boolean,
  ): MaybePromise<SharedEntry | undefined> {
    if (visit !== undefined) visit.seen = sight;
    if (visit?.groupOfLoad)
      this.coldness = wasEmpty
        ? Math.min(this.coldness + 1, 2 * COLD)
        : Math.max(this.coldness - 2, 0);
    return wasEmpty ? undefined : this.entryIn(id, sight, mode, visit);
  }

  private entryIn(
    id: EntryId,
    sight: Sight,
    mode: ReadMode,
    visit: Visit | undefined,
  ): MaybePromise<SharedEntry | undefined> {
    const { records } = this;
    const bytes = sight.bytes as Buffer;
    const record = decodeRecord(bytes);
    if (record === undefined) throw unreadable('its bytes are not in a known format.');
    const { now } = sight;
    if (
      record.payload === undefined ||
      record.epoch !== sight.epoch ||
      now >= (mode === 'stale' ? records.keptUntil(record) : record.expiresAt)
    )
      return undefined;
    records.noteSize(bytes);
    let stand = record.tags.length === 0 || this.tagsStand(id, record, sight, visit);
    if (record.dependencies?.length)
      stand = after(stand, (tagsDo) => tagsDo && this.dependenciesStand(id, record, sight, visit));
    if (stand === true) return this.use(id, sight, record, now, mode);
    return after(stand, (allDo) => (allDo ? this.use(id, sight, record, now, mode) : undefined));
  }

  private use(
    id: EntryId,
    { key, bytes }: Sight,
    record: StoredRecord,
    now: number,
    mode: ReadMode,
  ): MaybePromise<SharedEntry | undefined> {
    const { records } = this;
    const entry = records.entryOf(id, record, now, mode);
    const touch = mode === 'use' && entry && records.touch(key, bytes as Buffer, record, now);
    return touch ? touch.catch((error) => this.context.report(error, id)).then(() => entry) : entry;
  }

  /** Gives the entry, or with no mode, all that it has seen. */
  private see(
    id: EntryId,
    visit: Visit | undefined,
    mode: ReadMode | undefined,
  ): Promise<Sight | SharedEntry | undefined> {
    const { link, keys, markers, journal, hints } = this.records;
    const key = keys.entry(id);
    const tags = hints.of(id, visit);
    const round = this.nextRound(tags.length);
    const place = round.placeOfEntry(id, key);
    const places = tags.length === 0 ? NONE : tags.map((tag) => round.reads.placeOf(keys.tag(tag)));
    const { landed } = round;
    const position = link.runsGroups && hasTags(visit) ? journal.position() : undefined;
    const readings = this.readAhead(id, visit);
    return landed.then(({ values, epoch, now }): MaybePromise<Sight | SharedEntry | undefined> => {
      let tokens = NO_TOKENS;
      if (tags.length > 0) {
        tags.forEach((tag, index) => markers.saw(tag, values[places[index]]));
        tokens = new Map(tags.map((tag, index) => [tag, tokenOf(values[places[index]])]));
      }
      const sight = {
        key,
        bytes: values[place],
        epoch,
        now,
        tokens,
        position,
        readings,
        lease: undefined,
      };
      return mode ? this.entryAt(id, sight, mode, visit, sight.bytes === undefined) : sight;
    });
  }

  private nextRound(tags: number): Round {
    const { records } = this;
    const { link, readWeight } = records;
    const reads = link.nextRead(readWeight + tags / 4) ?? new Scattered(link, readWeight);
    if (this.round?.reads === reads) return this.round;
    return (this.round = new Round(records, reads, () => {
      if (this.round?.reads === reads) this.round = undefined;
    }));
  }

  /** Takes a round trip only for those that were not expected. */
  async dependenciesStand(
    id: EntryId,
    record: StoredRecord,
    sight: Sight,
    visit?: Visit,
  ): Promise<boolean> {
    const { records } = this;
    records.noteDependencies(id, record, visit);
    sight.readings ??= new Map();
    const verdict = await records.proofs.check(record.dependencies ?? [], sight.readings);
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
    { tokens }: Sight,
    visit?: Visit,
  ): MaybePromise<boolean> {
    if (tags.some(([tag, token]) => (tokens.get(tag) ?? token) !== token)) return false;
    const unread = tags.filter(([tag]) => !tokens.has(tag));
    if (unread.length === 0) return true;
    this.records.hints.note(
      id,
      tags.map(([tag]) => tag),
      visit,
    );
    return this.records.markers.stand(unread);
  }

  readAhead(id: EntryId, visit: Visit | undefined): Readings | undefined {
    const { dependencyHints, proofs } = this.records;
    const likely = dependencyHints?.of(id, visit);
    if (likely === undefined) return undefined;
    const readings: Readings = new Map();
    for (const dependency of likely) void proofs.read(dependency, readings);
    return readings;
  }
}
