/*
 * While a cache is cold, as with a new prefix or a restarted server, nearly every lookup is followed by a claim. The
 * lookup then brings its lease along, which the store sets if the key is empty, and a miss takes two round
 * trips. That makes hits dearer for the server, so it stops as soon as lookups find entries again.
 */
import { nextTick } from 'node:process';
import { amended } from '../../format/record.js';
import type { EntryId } from '../../keys/key.js';
import type { Swap } from '../../stores/cache-store.js';
import { Unfinished } from '../../util/unfinished.js';
import type { BackendContext } from '../backend-context.js';
import type { Claim, ClaimRequest, LookupContext } from '../backend.js';
import { firstHolder } from '../leases.js';
import { Batcher, BATCHES_IN_FLIGHT, FIRST_WEIGHT } from './connection/batcher.js';
import type { OrphanedLeases } from './orphaned-leases.js';
import type { Records } from './records.js';
import type { RemoteLease } from './remote-claims.js';
import type { RemoteEntry } from './remote-entry.js';
import { NO_VERSIONS, type RemoteReader, type RemoteLookup } from './remote-reader.js';

export class EarlyLeases {
  private readonly lookups: Batcher<Swap, Buffer | true | undefined>;
  private ofThisTick: RemoteLookup[] = [];
  private readonly unanswered = new Unfinished();
  private isClosed = false;

  constructor(
    private readonly records: Records,
    private readonly reader: RemoteReader,
    private readonly context: BackendContext,
    private readonly origin: string,
    private readonly orphans: OrphanedLeases,
  ) {
    const { link, keys } = records;
    const send = (swaps: Swap[]): ReturnType<typeof link.setOrGet> =>
      link.setOrGet(swaps, keys.clear);
    this.lookups = new Batcher(send, BATCHES_IN_FLIGHT, FIRST_WEIGHT);
  }

  /** Gives nothing where a plain lookup is the better one. */
  read(id: EntryId, caller: LookupContext): Promise<RemoteEntry | undefined> | undefined {
    const { link, versionKeys, hints } = this.records;
    if (!this.reader.isCold || this.isClosed || versionKeys.lastEpoch === 0) return;
    if (!link.runsGroups || !link.takesWrites) return;
    // Tags would need their version keys too.
    if (caller.tags?.length !== 0 || hints.of(id, caller).length > 0) return;
    const group = caller.groupOfLoad?.();
    return group === undefined ? undefined : this.readWithLease(id, group, caller);
  }

  /** Grants the lease that the lookup before this claim has set, if there is one. */
  take({ caller, group }: ClaimRequest): Claim | undefined {
    const lookup = caller?.seen as RemoteLookup | undefined;
    const lease = lookup?.lease;
    if (!caller || !lookup || lease?.group !== group) return this.abandon(lookup);
    caller.seen = lookup.lease = undefined;
    return { kind: 'granted', lease };
  }

  /** Makes strays of the leases that are on their way. */
  close(): Promise<void> {
    this.isClosed = true;
    return this.unanswered.done();
  }

  private readWithLease(
    id: EntryId,
    group: string,
    caller: LookupContext,
  ): Promise<RemoteEntry | undefined> {
    const { records, reader, orphans } = this;
    const { link, versionKeys, keys } = records;
    const epoch = versionKeys.lastEpoch;
    const own = firstHolder(group, link.clock.now(), this.context.settings.loadWait, this.origin);
    const holders = [own];
    const swap = records.swapOf(keys.entry(id), null, amended(records.blank(epoch), holders));
    const lease: RemoteLease = {
      id,
      holder: own.holder,
      flight: own.flight,
      key: swap.key,
      group,
      epoch,
      bytes: swap.value as Buffer,
      holders,
      caller,
      versions: NO_VERSIONS,
      since: undefined,
    };
    const batch = this.lookups.open(records.readWeight);
    // Of the callers that miss together, only the first sends its lease.
    const place = batch.placeOf(swap, swap.key);
    const sent = batch.items[place];
    const readings = reader.readAhead(id, caller);
    const { losses } = link;
    this.unanswered.begin();
    return batch.results.then(
      (values) => {
        this.unanswered.end();
        const found = values[place];
        const lookup: RemoteLookup = {
          key: swap.key,
          bytes: found === true ? (sent.value as Buffer) : found,
          epoch: versionKeys.sawClear(values.at(-1) as Buffer | undefined),
          now: link.clock.now(),
          versions: NO_VERSIONS,
          position: undefined,
          readings,
          lease: undefined,
        };
        // A command that the client has sent twice finds its own lease.
        if (found !== true && found?.includes(`"${lease.holder}"`)) orphans.add(lease);
        // After a clear it is void, and the claim replaces it.
        if (found === true && sent === swap && lookup.epoch === epoch) this.hold(lookup, lease);
        link.assertNoLossSince(losses);
        return reader.entryAt(id, lookup, 'use', caller, found === true || found === undefined);
      },
      (error) => {
        this.unanswered.end();
        // The server may refuse scripts, and still answer plain reads.
        reader.coldness = 0;
        if (sent === swap) orphans.add(lease);
        throw error;
      },
    );
  }

  private hold(lookup: RemoteLookup, lease: RemoteLease): void {
    if (this.isClosed) return this.orphans.add(lease);
    lookup.lease = lease;
    if (this.ofThisTick.push(lookup) === 1) nextTick(this.abandonUnclaimed);
  }

  private readonly abandonUnclaimed = (): void => {
    for (const lookup of this.ofThisTick) this.abandon(lookup);
    this.ofThisTick = [];
  };

  private abandon(lookup: RemoteLookup | undefined): undefined {
    if (lookup?.lease === undefined) return;
    this.orphans.add(lookup.lease);
    lookup.lease = undefined;
  }
}
