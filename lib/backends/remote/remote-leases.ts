/*
 * A miss on one server. The lookup reads the record and the version keys, the claim adds a lease to that
 * record by a swap, and the fill swaps the value in: three round trips.
 *
 * The lease remembers the versions that were read before the load. A tag that still has its version at
 * the fill was not evicted, however long the load took. For any other tag, the write log is asked.
 */
import { decodeRecord, type StoredRecord, withHolders } from '../../format/record.js';
import { CachingError } from '../../util/errors.js';
import type { MaybePromise } from '../../util/steps.js';
import type { RemoteContext } from '../backend-context.js';
import type { Claim, ClaimRequest, Lease, Receipt } from '../backend.js';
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
    { settings: { loadWait } }: RemoteContext,
    origin: string,
  ) {
    this.orphans = new OrphanedLeases(records.link, loadWait, async (lease) =>
      this.giveBack(lease, await records.get(records.keys.entry(lease.id))),
    );
    this.claims = new RemoteClaims(records, reader, loadWait, `${origin}.`, this.orphans);
    this.early = new EarlyLeases(records, reader, loadWait, `${origin}.`, this.orphans);
  }

  claim(request: ClaimRequest): MaybePromise<Claim> {
    // After the shutdown, a load could neither fill its lease nor give it back.
    if (this.isClosed)
      return Promise.reject(new CachingError('STORE_UNAVAILABLE', 'the app is shutting down.'));
    return this.early.take(request) ?? this.claims.claim(request);
  }

  async isValid({ id, holder }: Lease): Promise<boolean> {
    const bytes = await this.records.get(this.records.keys.entry(id));
    return decodeRecord(bytes)?.holders.some((other) => other.holder === holder) ?? false;
  }

  /** With a `given` checkpoint, the write log guards the key and the clear as well as the tags. */
  fill(
    lease: RemoteLease,
    pending: PendingEntry,
    given?: LogCheckpoint,
  ): Promise<Receipt | undefined> {
    this.records.hints.note(lease.id, pending, lease.caller);
    this.claims.running.remove(lease.holder);
    return this.swapIn(lease, pending, given).catch((error) => this.giveUp(lease, error));
  }

  /** Releases the lease of a fill that has failed, as on a full store, so that others do not wait for it. */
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

  /** Swaps the entry in, for as long as the record still has the lease. Other leases may come and go meanwhile. */
  private async swapIn(
    lease: RemoteLease,
    pending: PendingEntry,
    given: LogCheckpoint | undefined,
  ): Promise<Receipt | undefined> {
    const { records } = this;
    const { link, versionKeys } = records;
    const { id, key, epoch } = lease;
    const prepared = records.prepare(pending, epoch);
    const filled = prepared.payload ? prepared : records.placeholder(prepared, lease.bytes);
    const receiptOf = (record: StoredRecord): Receipt => ({
      observed: () => records.observed(id, record),
    });
    const since = given ?? lease.since;
    const until = records.keptUntil(filled);
    for (let attempt = 1; ; await backOff(attempt++)) {
      const bytes = attempt === 1 ? lease.bytes : await records.get(key);
      const holders = afterFill(
        attempt === 1 ? lease.holders : (decodeRecord(bytes)?.holders ?? []),
        lease,
      );
      if (holders === undefined) return undefined;
      if (pending.tags.length === 0 && !given) {
        if (await link.swap(records.swapOf(key, bytes, withHolders(filled, holders))))
          return receiptOf(filled);
        continue;
      }
      // The version keys come first: a tag eviction that the write log does not show yet will delete them.
      const versions =
        (attempt === 1 && since && versionKeys.guess(pending.tags, epoch, until)) ||
        (await versionKeys.tags(pending.tags, epoch, until));
      const unseen = versions.tags.flatMap(([tag, version]) =>
        since && lease.versions.get(tag) !== version ? tag : [],
      );
      const guards = given ? guardKeysOf(id, pending) : logKeysOfTags(unseen);
      const record = { ...filled, holders, tags: versions.tags };
      const { before, held } = await swapAfter(
        records,
        versions,
        records.swapOf(key, bytes, record),
        since,
        guards,
      );
      if (held.at(-1)) return receiptOf(record);
      // A wrong guess proves nothing: the version keys may yet have the lease's versions.
      const isSure = versions.beside === undefined;
      if (isSure && before && !since?.isUnchangedIn(before, guards))
        return this.release(lease).then(() => undefined);
    }
  }

  private async giveBack(lease: Lease, bytes: Buffer | undefined): Promise<void> {
    const { records } = this;
    const key = records.keys.entry(lease.id);
    for (let attempt = 1; ; await backOff(attempt++)) {
      const record = decodeRecord(bytes);
      const holders = without(record?.holders ?? [], lease);
      if (record === undefined || holders.length === record.holders.length) return;
      if (await records.link.swap(records.swapOf(key, bytes, withHolders(record, holders)))) return;
      bytes = await records.get(key);
    }
  }
}
