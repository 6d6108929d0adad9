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
import type { RegionContext } from '../backend-context.js';
import type { Claim, ClaimRequest, Visit } from '../backend.js';
import { firstHolder } from '../leases.js';
import { Batcher, BATCHES_IN_FLIGHT, FIRST_WEIGHT } from './connection/batcher.js';
import type { StrayLeases } from './orphaned-leases.js';
import type { Records } from './records.js';
import type { SharedLease } from './remote-claims.js';
import type { SharedEntry } from './remote-entry.js';
import { NO_TOKENS, type SharedReader, type Sight } from './remote-reader.js';

export class EarlyLeases {
  private readonly lookups: Batcher<Swap, Buffer | true | undefined>;
  private ofThisTick: Sight[] = [];
  private readonly unanswered = new Unfinished();
  private isClosed = false;

  constructor(
    private readonly records: Records,
    private readonly reader: SharedReader,
    private readonly context: RegionContext,
    private readonly origin: string,
    private readonly strays: StrayLeases,
  ) {
    const { link, keys } = records;
    const send = (swaps: Swap[]): ReturnType<typeof link.setOrGet> =>
      link.setOrGet(swaps, keys.clear);
    this.lookups = new Batcher(send, BATCHES_IN_FLIGHT, FIRST_WEIGHT);
  }

  /** Gives nothing where a plain lookup is the better one. */
  read(id: EntryId, visit: Visit): Promise<SharedEntry | undefined> | undefined {
    const { link, markers, hints } = this.records;
    if (!this.reader.isCold || this.isClosed || markers.lastEpoch === 0) return;
    if (!link.runsGroups || !link.takesWrites) return;
    // Tags would need their markers too.
    if (visit.tags?.length !== 0 || hints.of(id, visit).length > 0) return;
    const group = visit.groupOfLoad?.();
    return group === undefined ? undefined : this.readWithLease(id, group, visit);
  }

  /** Grants the lease that the lookup before this claim has set, if there is one. */
  take({ visit, group }: ClaimRequest): Claim | undefined {
    const sight = visit?.seen as Sight | undefined;
    const lease = sight?.lease;
    if (!visit || !sight || lease?.group !== group) return this.abandon(sight);
    visit.seen = sight.lease = undefined;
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
    visit: Visit,
  ): Promise<SharedEntry | undefined> {
    const { records, reader, strays } = this;
    const { link, markers, keys } = records;
    const epoch = markers.lastEpoch;
    const own = firstHolder(group, link.clock.now(), this.context.settings.loadWait, this.origin);
    const holders = [own];
    const swap = records.swapOf(keys.entry(id), null, amended(records.blank(epoch), holders));
    const lease: SharedLease = {
      id,
      holder: own.holder,
      flight: own.flight,
      key: swap.key,
      group,
      epoch,
      bytes: swap.value as Buffer,
      holders,
      visit,
      tokens: NO_TOKENS,
      since: undefined,
    };
    const batch = this.lookups.open(records.readWeight);
    // Of the callers that miss together, only the first sends its lease.
    const place = batch.placeOf(swap, swap.key);
    const sent = batch.items[place];
    const readings = reader.readAhead(id, visit);
    const { losses } = link;
    this.unanswered.begin();
    return batch.results.then(
      (values) => {
        this.unanswered.end();
        const found = values[place];
        const sight: Sight = {
          key: swap.key,
          bytes: found === true ? (sent.value as Buffer) : found,
          epoch: markers.sawClear(values.at(-1) as Buffer | undefined),
          now: link.clock.now(),
          tokens: NO_TOKENS,
          position: undefined,
          readings,
          lease: undefined,
        };
        // A command that the client has sent twice finds its own lease.
        if (found !== true && found?.includes(`"${lease.holder}"`)) strays.add(lease);
        // After a clear it is void, and the claim replaces it.
        if (found === true && sent === swap && sight.epoch === epoch) this.hold(sight, lease);
        link.assertNoLossSince(losses);
        return reader.entryAt(id, sight, 'use', visit, found === true || found === undefined);
      },
      (error) => {
        this.unanswered.end();
        // The server may refuse scripts, and still answer plain reads.
        reader.coldness = 0;
        if (sent === swap) strays.add(lease);
        throw error;
      },
    );
  }

  private hold(sight: Sight, lease: SharedLease): void {
    if (this.isClosed) return this.strays.add(lease);
    sight.lease = lease;
    if (this.ofThisTick.push(sight) === 1) nextTick(this.abandonUnclaimed);
  }

  private readonly abandonUnclaimed = (): void => {
    for (const sight of this.ofThisTick) this.abandon(sight);
    this.ofThisTick = [];
  };

  private abandon(sight: Sight | undefined): undefined {
    if (sight?.lease === undefined) return;
    this.strays.add(sight.lease);
    sight.lease = undefined;
  }
}
