/*
 * A lookup on one server. The record is read together with the cache's epoch and with the version keys
 * that it probably has (hints.ts), so a hit takes one round trip. Its value is given only if every version
 * that it carries is still the present one.
 */
import { type Dependency, NO_DEPENDENCIES } from '../../format/dependency.js';
import { decodeRecord, type StoredRecord, unreadable } from '../../format/record.js';
import { versionIn } from '../../format/versions.js';
import type { EntryId } from '../../keys/key.js';
import { Recent } from '../../util/recent.js';
import { after, type MaybePromise } from '../../util/steps.js';
import type { RemoteContext, VersionReads } from '../backend-context.js';
import type { LookupContext, LookupResult, ReadMode } from '../backend.js';
import type { LogReading } from '../write-log.js';
import type { Records } from './records.js';
import type { RemoteEntry } from './remote-entry.js';

export const NO_VERSIONS: ReadonlyMap<string, number> = new Map();

/** What one round trip has shown of a key. */
export interface KeyState {
  readonly key: string;
  readonly bytes: Buffer | undefined;
  /** The version of the whole cache. */
  readonly epoch: number;
  /** When the answer came, by the store's clock. */
  readonly now: number;
  /** The versions of the tags that the entry was likely to have. A version key that is missing has 0. */
  readonly versions: ReadonlyMap<string, number>;
  /** Where the write log stood, if that came at no cost. */
  readonly position: Promise<LogReading> | undefined;
  /** The versions of the dependencies that the entry was likely to have. */
  readonly prefetched: VersionReads | undefined;
}

export interface RemoteResult extends LookupResult {
  readonly entry?: RemoteEntry;
  /** On a miss, what a claim can start from. */
  readonly state?: KeyState;
}

/** Whether a load has tags, or may turn out to. */
export const hasTags = (caller: LookupContext | undefined): boolean =>
  caller !== undefined && caller.tags?.length !== 0;

export class RemoteReader {
  /** When the entries were written that have been counted as void by a dependency, so that each counts once. */
  private readonly voided = new Recent<EntryId, number>(1_000);

  constructor(
    private readonly records: Records,
    private readonly context: RemoteContext,
  ) {}

  /** Reads a key, and passes its state to `next`. */
  fetch<R>(
    id: EntryId,
    caller: LookupContext | undefined,
    next: (state: KeyState) => MaybePromise<R>,
  ): Promise<R> {
    const { link, keys, versionKeys, writeLog, hints, readWeight } = this.records;
    const { losses } = link;
    const key = keys.entry(id);
    const { tags, dependencies } = hints.of(id, caller);
    const wanted = [key, keys.clear];
    for (const tag of tags) wanted.push(keys.tag(tag));
    const reading = link.getAll(wanted, readWeight + tags.length / 4, (values) => {
      link.assertNoLossSince(losses);
      const epoch = versionKeys.sawClear(values[1]);
      const versions = tags.length === 0 ? NO_VERSIONS : this.versionsOf(tags, values.slice(2));
      return next({
        key,
        bytes: values[0],
        epoch,
        now: link.clock.now(),
        versions,
        position,
        prefetched,
      });
    });
    const position = link.runsGroups && hasTags(caller) ? writeLog.position() : undefined;
    const prefetched = this.prefetch(dependencies);
    return reading;
  }

  prefetch(dependencies: readonly Dependency[]): VersionReads | undefined {
    return dependencies.length === 0
      ? undefined
      : this.context.remoteDependencies?.prefetch(dependencies);
  }

  /** The answer to a lookup that has found a key in this state. */
  resultOf(
    id: EntryId,
    state: KeyState,
    mode: ReadMode,
    caller: LookupContext | undefined,
  ): MaybePromise<RemoteResult> {
    const { records } = this;
    const { key, bytes, now } = state;
    if (bytes === undefined) return { state };
    const record = decodeRecord(bytes);
    if (record === undefined) throw unreadable('its bytes are not in a known format.');
    const endsAt = mode === 'stale' ? records.keptUntil(record) : record.expiresAt;
    if (record.payload === undefined || record.epoch !== state.epoch || now >= endsAt)
      return { state };
    records.noteSize(bytes);
    // The claim after a miss checks the same versions, and finds them read.
    if (record.dependencies?.length && !state.prefetched)
      state = { ...state, prefetched: new Map() };
    return after(this.hasPresentVersions(id, record, state, caller), (isValid) => {
      const entry = isValid ? records.entryOf(id, record, now, mode) : undefined;
      if (entry === undefined) return { state };
      const touching = mode === 'use' ? records.touch(key, bytes, record, now) : undefined;
      return after(
        touching?.catch((error) => this.context.report(error, id)),
        () => ({ entry }),
      );
    });
  }

  /** Whether none of a record's tags and dependencies has changed. Only those that were not expected take a round trip. */
  hasPresentVersions(
    id: EntryId,
    record: StoredRecord,
    state: KeyState,
    caller?: LookupContext,
  ): MaybePromise<boolean> {
    const { tags, dependencies = NO_DEPENDENCIES } = record;
    if (tags.length + dependencies.length === 0) return true;
    const { versions } = state;
    const { hints, versionKeys } = this.records;
    if (tags.some(([tag, version]) => (versions.get(tag) ?? version) !== version)) return false;
    const unread = tags.filter(([tag]) => !versions.has(tag));
    if (unread.length + dependencies.length > 0)
      hints.note(id, { tags: tags.map(([tag]) => tag), dependencies }, caller);
    return after(
      unread.length === 0 || versionKeys.areUnchanged(unread),
      (areUnchanged) =>
        areUnchanged && (dependencies.length === 0 || this.checkDependencies(id, record, state)),
    );
  }

  private versionsOf(
    tags: readonly string[],
    found: readonly (Buffer | undefined)[],
  ): Map<string, number> {
    tags.forEach((tag, index) => this.records.versionKeys.saw(tag, found[index]));
    return new Map(tags.map((tag, index) => [tag, versionIn(found[index])]));
  }

  private async checkDependencies(
    id: EntryId,
    { dependencies = [], writtenAt }: StoredRecord,
    state: KeyState,
  ): Promise<boolean> {
    const { remoteDependencies, dropped } = this.context;
    const validity = await remoteDependencies?.check(dependencies, state.prefetched);
    if (validity?.kind === 'changed' && this.voided.get(id) !== writtenAt) {
      this.voided.set(id, writtenAt);
      dropped(id, validity.dependency);
    }
    return validity?.kind === 'unchanged';
  }
}
