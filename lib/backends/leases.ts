/*
 * The rules of leases, the same for every backend. A key has a list of holders, one for each
 * running load. A claim waits for the newest holder of its group, and a fill succeeds only while
 * its holder is in the list. A write empties the list, which is how it keeps out what was loaded
 * before it (G1, in backend.ts).
 */
import type { LeaseHolder } from '../format/record.js';
import type { EntryId } from '../keys/key.js';
import { MAX_TIMER } from '../options/duration.js';
import { SmallMap } from '../util/small-map.js';
import { uniqueId } from '../util/unique-id.js';
import type { Claim, ClaimRequest, Lease, ReadMode } from './backend.js';

/** The group of a write's lease. Every other claim waits for such a lease, and its fill ends all others. */
export const EXCLUSIVE = '';

/** How a claim looks at the entry that is there. A write needs no value. */
export const modeOf = ({ group }: ClaimRequest): ReadMode =>
  group === EXCLUSIVE ? 'exists' : 'inspect';

/** How long a store keeps a lease, so that a slow load can still fill. Waiters give up after `loadWait`. */
export const LEASE_TTL = 600_000;

type Contest = Exclude<Claim, { kind: 'hit' }>;

const MAX_HOLDERS = 16;

/** The holder of a load that has no rival. */
export function firstHolder(
  group: string,
  now: number,
  loadWait: number,
  origin: string,
): LeaseHolder {
  const holder = uniqueId(origin);
  return { holder, flight: holder, group, until: now + Math.min(loadWait, MAX_TIMER) };
}

/**
 * Answers a claim on a key that has no usable entry, and gives the key's holders after it. Where
 * several apps share the holders, `origin` begins the holders of this app.
 */
export function contend(
  holders: readonly LeaseHolder[],
  { id, group, force, overdue }: ClaimRequest,
  now: number,
  loadWait: number,
  origin = '',
  ending = '',
): { claim: Contest; holders: readonly LeaseHolder[] } {
  const rival = holders.findLast((other) => other.group === group || other.group === EXCLUSIVE);
  if (rival !== undefined && !force && rival.holder !== overdue && rival.until > now) {
    const lease = { id, holder: rival.holder, flight: rival.flight };
    const wait = Math.min(rival.until - now, loadWait);
    return {
      claim: { kind: 'busy', lease, wait, isOwn: rival.holder.startsWith(origin) },
      holders,
    };
  }
  const holder = uniqueId(origin) + ending;
  let flight = holder;
  // Another app's flight is not carried on. Its client may send the claim again after an eviction,
  // and loads from before and after that would then share their waiters.
  if (rival?.group === group)
    flight = rival.flight.startsWith(origin) ? rival.flight : uniqueId(origin);
  // The oldest holder stays, so that a very slow load is not starved by those that try to replace it.
  const kept = holders.length < MAX_HOLDERS ? holders : [holders[0], ...holders.slice(2)];
  const own = { holder, flight, group, until: now + Math.min(loadWait, MAX_TIMER) };
  return {
    claim: { kind: 'granted', lease: { id, holder, flight } },
    holders: kept.length === 0 ? [own] : [...kept, own],
  };
}

/** Puts a request in a group of its own for each `version` of what its load depends on. */
export function inGroupFor(request: ClaimRequest, version: string): ClaimRequest {
  return version === '' ? request : { ...request, group: `${request.group} ${version}` };
}

export function without(holders: readonly LeaseHolder[], lease: Lease): LeaseHolder[] {
  return holders.filter(({ holder }) => holder !== lease.holder);
}

/** The holders that outlast this lease's fill, or `undefined` if the lease is no longer valid. */
export function afterFill(
  holders: readonly LeaseHolder[],
  lease: Lease,
): LeaseHolder[] | undefined {
  const own = holders.find(({ holder }) => holder === lease.holder);
  if (own === undefined) return undefined;
  if (own.group === EXCLUSIVE || holders.length === 1) return [];
  return holders.filter(({ group }) => group !== own.group && group !== EXCLUSIVE);
}

/** The leases of one cache, where they need not be seen outside this process. */
export class LocalLeases {
  private holders = new SmallMap<EntryId, readonly LeaseHolder[]>();

  constructor(private readonly loadWait: number) {}

  get isEmpty(): boolean {
    return this.holders.isEmpty;
  }

  claim(request: ClaimRequest, now: number): Contest {
    const { claim, holders } = contend(this.of(request.id), request, now, this.loadWait);
    this.keep(request.id, holders);
    return claim;
  }

  isValid(lease: Lease): boolean {
    return this.of(lease.id).some(({ holder }) => holder === lease.holder);
  }

  /** Ends the lease for a fill, and says whether it was still valid. */
  redeem(lease: Lease): boolean {
    const rest = afterFill(this.of(lease.id), lease);
    if (rest !== undefined) this.keep(lease.id, rest);
    return rest !== undefined;
  }

  release(lease: Lease): void {
    this.keep(lease.id, without(this.of(lease.id), lease));
  }

  revoke(id: EntryId): void {
    this.holders.delete(id);
  }

  revokeAll(): void {
    this.holders = new SmallMap();
  }

  private of(id: EntryId): readonly LeaseHolder[] {
    return this.holders.get(id) ?? [];
  }

  private keep(id: EntryId, holders: readonly LeaseHolder[]): void {
    if (holders.length === 0) this.holders.delete(id);
    else this.holders.set(id, holders);
  }
}
