/*
 * A miss on one server. The lookup reads the record and the markers, the claim adds a lease to that
 * record by a swap, and the fill swaps the value in: three round trips.
 *
 * The lease remembers the tokens that were read before the load. A tag that still has its token at
 * the fill was not evicted, however long the load took. For any other tag, the journal is asked.
 */
import {
  amended,
  decodeRecord,
  type Dependency,
  type StoredRecord,
  type TagToken,
} from '../../format/record.js';
import { CachingError } from '../../util/errors.js';
import type { MaybePromise } from '../../util/steps.js';
import type { RegionContext } from '../backend-context.js';
import type { Claim, ClaimRequest, Lease } from '../backend.js';
import type { Draft } from '../entry.js';
import { afterFill, without } from '../leases.js';
import { guardsOf, type JournalCheckpoint, subjectsOfTags } from '../write-log.js';
import { backOff } from './contention.js';
import { EarlyLeases } from './early-leases.js';
import { StrayLeases } from './orphaned-leases.js';
import type { Records } from './records.js';
import { SharedClaims, type SharedLease, swapAfter } from './remote-claims.js';
import type { SharedReader } from './remote-reader.js';

export class SharedLeases {
  readonly early: EarlyLeases;
  private readonly strays: StrayLeases;
  private readonly claims: SharedClaims;
  private isClosed = false;

  constructor(
    private readonly records: Records,
    reader: SharedReader,
    context: RegionContext,
    origin: string,
  ) {
    this.strays = new StrayLeases(records.link, context.settings.loadWait, async (lease) =>
      this.giveBack(lease, await records.get(records.keys.entry(lease.id))),
    );
    this.claims = new SharedClaims(records, reader, context, origin, this.strays);
    this.early = new EarlyLeases(records, reader, context, `${origin}.`, this.strays);
  }

  claim(request: ClaimRequest): MaybePromise<Claim> {
    // Its load could neither fill the lease nor give it back.
    if (this.isClosed)
      return Promise.reject(new CachingError('STORE_UNAVAILABLE', 'the app is shutting down.'));
    return this.early.take(request) ?? this.claims.claim(request);
  }

  async stands({ id, holder }: Lease): Promise<boolean> {
    const bytes = await this.records.get(this.records.keys.entry(id));
    return decodeRecord(bytes)?.holders.some((other) => other.holder === holder) ?? false;
  }

  /** With `given`, the journal guards the key and the clear as well. */
  fill(lease: SharedLease, draft: Draft, given?: JournalCheckpoint): Promise<boolean> {
    const { records } = this;
    const { id, visit } = lease;
    const prepared = records.prepare(draft, lease.epoch);
    const filled = prepared.payload ? prepared : records.placeholder(prepared, lease.bytes);
    records.hints.note(id, draft.tags, visit);
    records.noteDependencies(id, draft, visit);
    this.claims.running.remove(lease.holder);

    const failed = (error: unknown): Promise<never> => this.giveUp(lease, error);
    const isPlain = draft.tags.length === 0 && !given && lease.holders.length === 1;
    if (!isPlain) return this.fillAmong(lease, draft, filled, given, 1).catch(failed);
    return records.link
      .swap(records.swapOf(lease.key, lease.bytes, filled))
      .then(
        (held) =>
          held
            ? this.stored(lease, filled)
            : this.fillAmong(lease, draft, filled, given, 2).catch(failed),
        failed,
      );
  }

  /** A full store refuses the value, and others should not wait for it. */
  async giveUp(lease: SharedLease, error: unknown): Promise<never> {
    await this.release(lease).catch(() => undefined);
    throw error;
  }

  async release(lease: SharedLease): Promise<void> {
    const { running } = this.claims;
    const tags = running.of(lease.holder);
    running.remove(lease.holder);
    const unused = tags.filter((tag) => !running.has(tag));
    try {
      await Promise.all([
        this.giveBack(lease, lease.bytes),
        ...unused.map((tag) => this.records.markers.discardUnused(tag)),
      ]);
    } catch (error) {
      this.strays.add(lease);
      throw error;
    }
  }

  async close(): Promise<void> {
    this.isClosed = true;
    await this.early.close();
    await this.strays.close();
  }

  /** A fill that has to mind tags, the journal or other holders. */
  private async fillAmong(
    lease: SharedLease,
    draft: Draft,
    filled: StoredRecord,
    given: JournalCheckpoint | undefined,
    firstAttempt: number,
  ): Promise<boolean> {
    const { records } = this;
    const { link, markers } = records;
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
      if (draft.tags.length === 0 && !given) {
        if (await link.swap(records.swapOf(key, bytes, amended(filled, holders))))
          return this.stored(lease, filled);
        continue;
      }
      // The markers come first: a tag eviction that the journal does not show yet will delete them.
      const tokens =
        (attempt === 1 && since && markers.guess(draft.tags, epoch, until)) ||
        (await markers.tags(draft.tags, epoch, until));
      const unproven = tokens.tags.flatMap(([tag, token]) =>
        since && lease.tokens.get(tag) !== token ? tag : [],
      );
      const guards = given ? guardsOf(id, draft) : subjectsOfTags(unproven);
      const swap = records.swapOf(key, bytes, amended(filled, holders, tokens.tags));
      const { before, held } = await swapAfter(records, tokens, swap, since, guards);
      if (held.at(-1)) return this.stored(lease, filled, tokens.tags);
      // A wrong guess proves nothing: the markers may yet have the lease's tokens.
      const isSure = tokens.beside === undefined;
      if (isSure && before && !since?.holds(before, guards))
        return this.release(lease).then(() => false);
    }
  }

  private stored({ id, visit }: SharedLease, filled: StoredRecord, tags?: TagToken[]): true {
    // Assigned straight to a property, V8 would make it an old object, and keep this whole fill for long.
    const prove = (): Dependency[] => this.records.prove(id, filled, tags);
    if (visit) visit.prove = prove;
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
