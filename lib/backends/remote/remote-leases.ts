/*
 * A miss on one server. The lookup reads the record and the version keys, the claim adds a lease to that
 * record by a swap, and the fill swaps the value in: three round trips.
 *
 * The lease remembers the versions that were read before the load. A tag that still has its version at
 * the fill was not evicted, however long the load took. For any other tag, the write log is asked.
 */
import {
  amended,
  decodeRecord,
  type Dependency,
  type StoredRecord,
  type TagVersion,
} from '../../format/record.js';
import { CachingError } from '../../util/errors.js';
import type { MaybePromise } from '../../util/steps.js';
import type { BackendContext } from '../backend-context.js';
import type { Claim, ClaimRequest, Lease } from '../backend.js';
import type { PendingEntry } from '../entry.js';
import { afterFill, without } from '../leases.js';
import { guardKeysOf, type LogCheckpoint, logKeysOfTags } from '../write-log.js';
import { backOff } from './contention.js';
import { EarlyLeases } from './early-leases.js';
import { OrphanedLeases } from './orphaned-leases.js';
import type { Records } from './records.js';
import { RemoteClaims, type RemoteLease, swapAfter } from './remote-claims.js';
import type { RemoteReader } from './remote-reader.js';

export class RemoteLeases {
  readonly early: EarlyLeases;
  private readonly orphans: OrphanedLeases;
  private readonly claims: RemoteClaims;
  private isClosed = false;

  constructor(
    private readonly records: Records,
    reader: RemoteReader,
    context: BackendContext,
    origin: string,
  ) {
    this.orphans = new OrphanedLeases(records.link, context.settings.loadWait, async (lease) =>
      this.giveBack(lease, await records.get(records.keys.entry(lease.id))),
    );
    this.claims = new RemoteClaims(records, reader, context, origin, this.orphans);
    this.early = new EarlyLeases(records, reader, context, `${origin}.`, this.orphans);
  }

  claim(request: ClaimRequest): MaybePromise<Claim> {
    // Its load could neither fill the lease nor give it back.
    if (this.isClosed)
      return Promise.reject(new CachingError('STORE_UNAVAILABLE', 'the app is shutting down.'));
    return this.early.take(request) ?? this.claims.claim(request);
  }

  async isValid({ id, holder }: Lease): Promise<boolean> {
    const bytes = await this.records.get(this.records.keys.entry(id));
    return decodeRecord(bytes)?.holders.some((other) => other.holder === holder) ?? false;
  }

  /** With `given`, the write log guards the key and the clear as well. */
  fill(lease: RemoteLease, pending: PendingEntry, given?: LogCheckpoint): Promise<boolean> {
    const { records } = this;
    const { id, caller } = lease;
    const prepared = records.prepare(pending, lease.epoch);
    const filled = prepared.payload ? prepared : records.placeholder(prepared, lease.bytes);
    records.hints.note(id, pending.tags, caller);
    records.noteDependencies(id, pending, caller);
    this.claims.running.remove(lease.holder);

    const failed = (error: unknown): Promise<never> => this.giveUp(lease, error);
    const isPlain = pending.tags.length === 0 && !given && lease.holders.length === 1;
    if (!isPlain) return this.fillAmong(lease, pending, filled, given, 1).catch(failed);
    return records.link
      .swap(records.swapOf(lease.key, lease.bytes, filled))
      .then(
        (held) =>
          held
            ? this.stored(lease, filled)
            : this.fillAmong(lease, pending, filled, given, 2).catch(failed),
        failed,
      );
  }

  /** A full store refuses the value, and others should not wait for it. */
  async giveUp(lease: RemoteLease, error: unknown): Promise<never> {
    await this.release(lease).catch(() => undefined);
    throw error;
  }

  async release(lease: RemoteLease): Promise<void> {
    const { running } = this.claims;
    const tags = running.of(lease.holder);
    running.remove(lease.holder);
    const unused = tags.filter((tag) => !running.has(tag));
    try {
      await Promise.all([
        this.giveBack(lease, lease.bytes),
        ...unused.map((tag) => this.records.versionKeys.discardUnused(tag)),
      ]);
    } catch (error) {
      this.orphans.add(lease);
      throw error;
    }
  }

  async close(): Promise<void> {
    this.isClosed = true;
    await this.early.close();
    await this.orphans.close();
  }

  /** A fill that has to mind tags, the write log or other holders. */
  private async fillAmong(
    lease: RemoteLease,
    pending: PendingEntry,
    filled: StoredRecord,
    given: LogCheckpoint | undefined,
    firstAttempt: number,
  ): Promise<boolean> {
    const { records } = this;
    const { link, versionKeys } = records;
    const { id, key, epoch } = lease;
    const since = given ?? lease.since;
    const until = records.keptUntil(filled);
    for (let attempt = firstAttempt; ; attempt++) {
      if (attempt > 1) await backOff(attempt - 1);
      const bytes = attempt === 1 ? lease.bytes : await records.get(key);
      const holders = afterFill(
        attempt === 1 ? lease.holders : (decodeRecord(bytes)?.holders ?? []),
        lease,
      );
      if (holders === undefined) return false;
      if (pending.tags.length === 0 && !given) {
        if (await link.swap(records.swapOf(key, bytes, amended(filled, holders))))
          return this.stored(lease, filled);
        continue;
      }
      // The version keys come first: a tag eviction that the write log does not show yet will delete them.
      const versions =
        (attempt === 1 && since && versionKeys.guess(pending.tags, epoch, until)) ||
        (await versionKeys.tags(pending.tags, epoch, until));
      const unproven = versions.tags.flatMap(([tag, version]) =>
        since && lease.versions.get(tag) !== version ? tag : [],
      );
      const guards = given ? guardKeysOf(id, pending) : logKeysOfTags(unproven);
      const swap = records.swapOf(key, bytes, amended(filled, holders, versions.tags));
      const { before, held } = await swapAfter(records, versions, swap, since, guards);
      if (held.at(-1)) return this.stored(lease, filled, versions.tags);
      // A wrong guess proves nothing: the version keys may yet have the lease's versions.
      const isSure = versions.beside === undefined;
      if (isSure && before && !since?.isUnchangedIn(before, guards))
        return this.release(lease).then(() => false);
    }
  }

  private stored({ id, caller }: RemoteLease, filled: StoredRecord, tags?: TagVersion[]): true {
    // Assigned straight to a property, V8 would make it an old object, and keep this whole fill for long.
    const prove = (): Dependency[] => this.records.prove(id, filled, tags);
    if (caller) caller.prove = prove;
    return true;
  }

  private async giveBack(lease: Lease, bytes: Buffer | undefined): Promise<void> {
    const { records } = this;
    const key = records.keys.entry(lease.id);
    for (let attempt = 1; ; await backOff(attempt++)) {
      const record = decodeRecord(bytes);
      const holders = without(record?.holders ?? [], lease);
      if (record === undefined || holders.length === record.holders.length) return;
      if (await records.link.swap(records.swapOf(key, bytes, { ...record, holders }))) return;
      bytes = await records.get(key);
    }
  }
}
