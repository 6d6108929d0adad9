/*
 * While a cache is cold, as with a new prefix or a restarted server, nearly every lookup is followed by a
 * claim. The lookup then brings its lease along, which the store sets if the key is empty, and a miss takes
 * two round trips and not three. That makes hits dearer for the server, so it stops as soon as lookups find
 * entries again. A lease that no claim takes over in the same tick is given back.
 */
import { nextTick } from 'node:process';
import { withHolders } from '../../format/record.js';
import type { EntryId } from '../../keys/key.js';
import type { Swap } from '../../stores/cache-store.js';
import { Unfinished } from '../../util/unfinished.js';
import type { Claim, ClaimRequest, LookupContext, LookupResult } from '../backend.js';
import { firstHolder } from '../leases.js';
import { Batcher, BATCHES_IN_FLIGHT, FIRST_WEIGHT } from './connection/batcher.js';
import type { Hint } from './hints.js';
import type { OrphanedLeases } from './orphaned-leases.js';
import type { Records } from './records.js';
import type { RemoteLease } from './remote-claims.js';
import {
  hasTags,
  type KeyState,
  NO_VERSIONS,
  type RemoteReader,
  type RemoteResult,
} from './remote-reader.js';

/** A cache is cold from this many lookups in a row that found nothing. One that finds something takes two back. */
const COLD = 8;

export class EarlyLeases {
  private readonly lookups: Batcher<Swap, Buffer | true | undefined>;
  /** The leases that lookups have set in this tick, by the lookup's result. */
  private unclaimed = new Map<LookupResult, RemoteLease>();
  private readonly unanswered = new Unfinished();
  private coldness = 0;
  private isClosed = false;

  /** `origin` begins the holders of this app. */
  constructor(
    private readonly records: Records,
    private readonly reader: RemoteReader,
    private readonly loadWait: number,
    private readonly origin: string,
    private readonly orphans: OrphanedLeases,
  ) {
    const { link, keys } = records;
    this.lookups = new Batcher(
      (swaps) => link.setOrGet(swaps, keys.clear),
      BATCHES_IN_FLIGHT,
      FIRST_WEIGHT,
    );
  }

  /** Hears whether a lookup that could have brought a lease has found its key empty. */
  noteLookup(wasEmpty: boolean): void {
    this.coldness = wasEmpty
      ? Math.min(this.coldness + 1, 2 * COLD)
      : Math.max(this.coldness - 2, 0);
  }

  /** Gives nothing where a plain lookup is the better one. */
  read(id: EntryId, caller: LookupContext): Promise<RemoteResult> | undefined {
    const { link, versionKeys, hints } = this.records;
    if (this.coldness < COLD || this.isClosed || versionKeys.lastEpoch === 0) return;
    if (!link.runsGroups || !link.takesWrites) return;
    const hint = hints.of(id, caller);
    // Tags would need their version keys too.
    const group = hasTags(caller) || hint.tags.length > 0 ? undefined : caller.groupOfClaim?.();
    return group === undefined ? undefined : this.readWithLease(id, group, caller, hint);
  }

  /** Grants the lease that the lookup before this claim has set, if there is one. */
  take({ lookup, group }: ClaimRequest): Claim | undefined {
    const lease = lookup && this.unclaimed.get(lookup);
    if (lease === undefined) return undefined;
    this.unclaimed.delete(lookup as LookupResult);
    if (lease.group === group) return { kind: 'granted', lease };
    this.orphans.add(lease);
  }

  /** Resolves once the leases that are on their way have become orphans. */
  close(): Promise<void> {
    this.isClosed = true;
    return this.unanswered.done();
  }

  private readWithLease(
    id: EntryId,
    group: string,
    caller: LookupContext,
    hint: Hint,
  ): Promise<RemoteResult> {
    const { records, reader, orphans } = this;
    const { link, versionKeys, keys } = records;
    const { losses } = link;
    const [key, epoch] = [keys.entry(id), versionKeys.lastEpoch];
    const own = firstHolder(group, link.clock.now(), this.loadWait, this.origin);
    const holders = [own];
    const swap = records.swapOf(key, null, withHolders(records.blank(epoch), holders));
    const { holder, flight } = own;
    const bytes = swap.value as Buffer;
    const lease = {
      id,
      holder,
      flight,
      key,
      group,
      epoch,
      bytes,
      holders,
      caller,
      versions: NO_VERSIONS,
      since: undefined,
    };
    const batch = this.lookups.open(records.readWeight);
    // Of the callers that miss together, only the first sends its lease.
    const place = batch.placeOf(swap, key);
    const sent = batch.items[place];
    const prefetched = reader.prefetch(hint.dependencies);
    this.unanswered.begin();
    return batch.results.then(
      (values) => {
        this.unanswered.end();
        const found = values[place];
        const state: KeyState = {
          key,
          bytes: found === true ? (sent.value as Buffer) : found,
          epoch: versionKeys.sawClear(values.at(-1) as Buffer | undefined),
          now: link.clock.now(),
          versions: NO_VERSIONS,
          position: undefined,
          prefetched,
        };
        const miss: RemoteResult = { state };
        // A command that the client has sent twice finds its own lease.
        if (found !== true && found?.includes(`"${holder}"`)) orphans.add(lease);
        // After a clear the lease is void, and the claim replaces it.
        if (found === true && sent === swap && state.epoch === epoch)
          this.keepForClaim(miss, lease);
        link.assertNoLossSince(losses);
        const wasEmpty = found === true || found === undefined;
        this.noteLookup(wasEmpty);
        return wasEmpty ? miss : reader.resultOf(id, state, 'use', caller);
      },
      (error) => {
        this.unanswered.end();
        // The server may refuse scripts, and still answer plain reads.
        this.coldness = 0;
        if (sent === swap) orphans.add(lease);
        throw error;
      },
    );
  }

  private keepForClaim(result: LookupResult, lease: RemoteLease): void {
    if (this.isClosed) return this.orphans.add(lease);
    if (this.unclaimed.size === 0) nextTick(this.orphanUnclaimed);
    this.unclaimed.set(result, lease);
  }

  private readonly orphanUnclaimed = (): void => {
    for (const lease of this.unclaimed.values()) this.orphans.add(lease);
    this.unclaimed = new Map();
  };
}
