/*
 * Claims on one server. The leases of a key are part of its record, so a claim adds its lease to the record
 * that the lookup saw, by a swap, and looks again if that has changed. A write replaces or deletes the whole
 * record, which is what ends its leases.
 */
import { nextTick } from 'node:process';
import { ANY_TAG, logKeyOfTag } from '../../format/log-keys.js';
import {
  decodeRecord,
  type LeaseHolder,
  type StoredRecord,
  type TagVersion,
  withHolders,
} from '../../format/record.js';
import { digest, hash32 } from '../../keys/hash.js';
import type { EntryId } from '../../keys/key.js';
import { MAX_TIMER } from '../../options/duration.js';
import type { Swap } from '../../stores/cache-store.js';
import type { MaybePromise } from '../../util/steps.js';
import type { Claim, ClaimRequest, Lease, LookupContext } from '../backend.js';
import { contend, EXCLUSIVE, inGroupFor, modeOf } from '../leases.js';
import { TagIndex } from '../tag-index.js';
import type { LogCheckpoint } from '../write-log.js';
import { backOff } from './contention.js';
import type { OrphanedLeases } from './orphaned-leases.js';
import type { Records } from './records.js';
import type { RemoteEntry } from './remote-entry.js';
import { hasTags, type KeyState, type RemoteReader, type RemoteResult } from './remote-reader.js';
import type { StepResults } from './remote-write-log.js';
import { PROVISIONAL, type TagVersions } from './version-keys.js';

export interface RemoteLease extends Lease {
  readonly key: string;
  readonly group: string;
  readonly epoch: number;
  /** The record as the claim left it, which is what a fill most likely finds. */
  readonly bytes: Buffer;
  readonly holders: readonly LeaseHolder[];
  readonly caller: LookupContext | undefined;
  /** The versions that its tags had before the load. */
  readonly versions: ReadonlyMap<string, number>;
  /** Where the write log stood before the load, if the entry may have tags. */
  readonly since: LogCheckpoint | undefined;
}

interface SentClaim {
  /** All that another claim must have in common with it, to share its answer. */
  readonly terms: string;
  readonly state: KeyState;
  readonly claim: Promise<Claim>;
}

/** Ends the name of a holder with known tags: the hash of the write log's id, and its position before the load. */
const POSITION = /@(\d+):(\d+)$/;
const NO_TAGS: TagVersions = { tags: [] };

/** Makes the swap of a record after the swaps of its tags' version keys. */
export function swapAfter(
  { writeLog }: Records,
  { swaps = [], beside }: TagVersions,
  swap: Swap,
  since?: LogCheckpoint,
  guards?: EntryId[],
): Promise<StepResults> {
  return writeLog.run({ since, swaps: [...swaps, { ...swap, beside, guards }] });
}

export class RemoteClaims {
  /** The known tags of this process's leases, by holder. */
  readonly running = new TagIndex<string>();
  /** The claims of this tick, by key. The Map is replaced, since V8 keeps what a cleared one held for long. */
  private recent = new Map<string, SentClaim>();

  /** `origin` begins the holders of this app. */
  constructor(
    private readonly records: Records,
    private readonly reader: RemoteReader,
    private readonly loadWait: number,
    private readonly origin: string,
    private readonly orphans: OrphanedLeases,
  ) {}

  claim(request: ClaimRequest): Promise<Claim> {
    const state = (request.lookup as RemoteResult | undefined)?.state;
    return state && !hasTags(request.caller)
      ? this.claimOnce(request, state, undefined)
      : this.claimWithCheckpoint(request, state);
  }

  private look({ id, caller }: ClaimRequest): Promise<KeyState> {
    return this.reader.fetch(id, caller, (state) => state);
  }

  private async claimWithCheckpoint(
    request: ClaimRequest,
    seen: KeyState | undefined,
  ): Promise<Claim> {
    const { caller } = request;
    const { writeLog } = this.records;
    const state = seen ?? (await this.look(request));
    const since = hasTags(caller)
      ? writeLog.checkpointAt(await (state.position ?? writeLog.position()), [ANY_TAG])
      : undefined;
    const claim = await this.claimOnce(request, state, since);
    if (claim.kind === 'granted') this.running.add(claim.lease.holder, caller?.tags ?? []);
    return since === undefined || caller?.tags || claim.kind === 'hit'
      ? claim
      : { ...claim, arrival: since };
  }

  /** Callers that miss together make one claim: the first gets its answer, and the others wait for its lease. */
  private claimOnce(
    request: ClaimRequest,
    state: KeyState,
    since: LogCheckpoint | undefined,
  ): Promise<Claim> {
    const { recent } = this;
    const { caller, group, overdue, force } = request;
    const versions =
      since && caller?.tags?.map((tag) => state.versions.get(tag) || `${tag} ${since.fingerprint}`);
    const terms = versions || overdue ? `${overdue} ${versions?.join()} ${group}` : group;
    const ahead = force ? undefined : recent.get(state.key);
    if (
      ahead?.terms === terms &&
      ahead.state.epoch === state.epoch &&
      ahead.state.bytes === state.bytes
    ) {
      return ahead.claim.then((claim) => {
        // Each caller needs its own copy of a value.
        if (claim.kind === 'hit') return this.claim({ ...request, lookup: undefined });
        return claim.kind === 'busy'
          ? claim
          : { kind: 'busy', lease: claim.lease, wait: this.loadWait, isOwn: true };
      });
    }
    if (recent.size === 0) nextTick(() => (this.recent = new Map()));
    const claim = this.contend(request, state, since);
    recent.set(state.key, { terms, state, claim });
    return claim;
  }

  private async contend(
    request: ClaimRequest,
    state: KeyState,
    since?: LogCheckpoint,
  ): Promise<Claim> {
    const { records } = this;
    const { link, versionKeys } = records;
    const { id, caller } = request;
    const known = caller?.tags ?? [];
    let tried: RemoteLease | undefined;
    for (let attempt = 1; ; await backOff(attempt++), state = await this.look(request)) {
      const { key, bytes } = state;
      const epoch = state.epoch || (await versionKeys.epoch());
      const [record, entry] = bytes
        ? await this.examine(request, state, epoch)
        : [records.blank(epoch)];
      // A swap that the client sent twice has won, though its second reply says that it lost.
      if (tried && record.holders.some(({ holder }) => holder === tried?.holder))
        return {
          kind: 'granted',
          lease: { ...tried, epoch, bytes, holders: record.holders } as RemoteLease,
        };
      if (entry !== undefined && request.accept(entry)) return { kind: 'hit', entry };

      const isFree = attempt === 1 && record.holders.length === 0;
      const versions = known.length === 0 ? NO_TAGS : await this.versionsOf(known, state, isFree);
      const { tags } = versions;
      const grouped =
        tags.length === 0 ? request : await this.grouped(request, tags, record.holders);
      const { claim, holders } = contend(
        record.holders.filter(({ holder }) => !this.orphans.has(holder)),
        grouped,
        link.clock.now(),
        this.loadWait,
        this.origin,
        since && tags.length > 0 ? `@${hash32(since.logId)}:${since.sequence}` : '',
      );
      if (claim.kind === 'busy')
        return { ...claim, mayBeDead: this.predatesInterruption(claim.lease, holders) };
      const swap = records.swapOf(key, bytes ?? null, withHolders(record, holders));
      const { holder, flight } = claim.lease;
      tried = {
        id,
        holder,
        flight,
        key,
        group: grouped.group,
        epoch,
        bytes: swap.value as Buffer,
        holders,
        caller,
        versions: tags.length === 0 ? state.versions : new Map([...state.versions, ...tags]),
        since,
      };
      try {
        const held = versions.beside
          ? (await swapAfter(records, versions, swap, since)).held.at(-1)
          : await link.swap(swap);
        if (held) return { kind: 'granted', lease: tried };
      } catch (error) {
        this.orphans.add(claim.lease);
        throw error;
      }
    }
  }

  private predatesInterruption(lease: Lease, holders: readonly LeaseHolder[]): boolean {
    const { until } = holders.find(({ holder }) => holder === lease.holder) as LeaseHolder;
    return until - Math.min(this.loadWait, MAX_TIMER) <= this.records.link.interruptedAt;
  }

  /** The versions that a load begins with. A guess is checked only by a swap, so it must not lead to a wait. */
  private versionsOf(
    tags: readonly string[],
    state: KeyState,
    mayGuess: boolean,
  ): MaybePromise<TagVersions> {
    const { versionKeys } = this.records;
    const seen = tags.map((tag): TagVersion => [tag, state.versions.get(tag) ?? 0]);
    if (seen.every(([, version]) => version !== 0)) return { tags: seen };
    return (
      (mayGuess && versionKeys.guess(tags, PROVISIONAL, 0)) ||
      versionKeys.tags(tags, PROVISIONAL, 0)
    );
  }

  /**
   * Loads are in one group while their tags have the same versions. But a version key can also expire or be
   * pushed out, so a claim joins a group with other versions if the write log shows no eviction since that began.
   */
  private async grouped(
    request: ClaimRequest,
    tags: readonly TagVersion[],
    holders: readonly LeaseHolder[],
  ): Promise<ClaimRequest> {
    const own = inGroupFor(request, digest(JSON.stringify(tags)));
    const alike = holders.filter(
      ({ group }) => group.length === own.group.length && group.startsWith(`${request.group} `),
    );
    const last = alike.at(-1);
    const position = last && POSITION.exec(last.holder);
    if (!position || request.force || alike.some(({ group }) => group === own.group)) return own;
    const logKeys = tags.map(([tag]) => logKeyOfTag(tag));
    const now = await this.records.writeLog.exchange(logKeys);
    const isUnchanged =
      Number(position[1]) === hash32(now.logId) &&
      logKeys.every((logKey) => now.sequenceOf(logKey) <= Number(position[2]));
    return isUnchanged ? { ...request, group: last.group } : own;
  }

  /** What still counts of a record, and its entry if that can be used. */
  private async examine(
    request: ClaimRequest,
    state: KeyState,
    epoch: number,
  ): Promise<[StoredRecord, RemoteEntry?]> {
    const { records } = this;
    const found = decodeRecord(state.bytes);
    const blank = records.blank(epoch);
    if (found === undefined) return [blank];
    // A put learns the epoch while it takes its lease, so that lease has none.
    if (found.epoch !== epoch) {
      const puts = found.holders.filter(({ group }) => found.epoch === 0 && group === EXCLUSIVE);
      return [{ ...blank, holders: puts }];
    }

    const now = records.link.clock.now();
    const leasesOnly = { ...blank, holders: found.holders };
    if (now >= records.keptUntil(found)) return [leasesOnly];
    if (found.payload === undefined) return [found.version === 0 ? leasesOnly : found];
    if (!(await this.reader.hasPresentVersions(request.id, found, state))) return [leasesOnly];
    if (now >= found.expiresAt) return [found];
    try {
      return [found, records.entryOf(request.id, found, now, modeOf(request))];
    } catch {
      // The lookup before this claim has reported that the value does not decode.
      return [leasesOnly];
    }
  }
}
