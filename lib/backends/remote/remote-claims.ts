import { nextTick } from 'node:process';
import {
  amended,
  decodeRecord,
  type LeaseHolder,
  type StoredRecord,
  type TagVersion,
} from '../../format/record.js';
import { digest, hash32 } from '../../keys/hash.js';
import type { EntryId } from '../../keys/key.js';
import type { Swap } from '../../stores/cache-store.js';
import type { MaybePromise } from '../../util/steps.js';
import type { BackendContext } from '../backend-context.js';
import type { Claim, ClaimRequest, Lease, LookupContext } from '../backend.js';
import { contend, EXCLUSIVE, inGroupFor, modeOf } from '../leases.js';
import { TagIndex } from '../tag-index.js';
import { ANY_TAG, type LogCheckpoint, logKeyOfTag } from '../write-log.js';
import { backOff } from './contention.js';
import type { OrphanedLeases } from './orphaned-leases.js';
import type { Records } from './records.js';
import type { RemoteEntry } from './remote-entry.js';
import { hasTags, type RemoteReader, type RemoteLookup } from './remote-reader.js';
import type { StepResults } from './remote-write-log.js';
import { PROVISIONAL, type TagVersions } from './version-keys.js';

export interface RemoteLease extends Lease {
  readonly key: string;
  readonly group: string;
  readonly epoch: number;
  /** The record as the claim left it: what a fill most likely finds. */
  readonly bytes: Buffer;
  readonly holders: readonly LeaseHolder[];
  readonly caller: LookupContext | undefined;
  /** What its tags had, and where the write log stood, before the load. */
  readonly versions: ReadonlyMap<string, number>;
  readonly since: LogCheckpoint | undefined;
}

interface SentClaim {
  /** All that another claim must have in common with it. */
  readonly terms: string;
  readonly lookup: RemoteLookup;
  readonly claim: Promise<Claim>;
}

/** Ends the name of a holder with known tags: the hash of the write log's id, and its count before the load. */
const POSITION = /@(\d+):(\d+)$/;
const NO_TAGS: TagVersions = { tags: [] };

/** The swap comes after those of the version keys. */
export function swapAfter(
  { writeLog }: Records,
  { swaps = [], beside }: TagVersions,
  swap: Swap,
  since?: LogCheckpoint,
  guards?: EntryId[],
): Promise<StepResults> {
  return writeLog.run({ since, swaps: [...swaps, { ...swap, beside, guards }] });
}

/** Takes leases, by adding them to the record that a lookup has seen. */
export class RemoteClaims {
  /** The known tags of this process's leases, by holder. */
  readonly running = new TagIndex<string>();
  /** The claims of this tick, by key. It is replaced, since V8 keeps what a cleared Map held for long. */
  private recent = new Map<string, SentClaim>();

  /** `origin` begins the versions of this app. */
  constructor(
    private readonly records: Records,
    private readonly reader: RemoteReader,
    private readonly context: BackendContext,
    private readonly origin: string,
    private readonly orphans: OrphanedLeases,
  ) {}

  claim(request: ClaimRequest): Promise<Claim> {
    const { caller } = request;
    const lookup = caller?.seen as RemoteLookup | undefined;
    if (caller !== undefined) caller.seen = undefined;
    return lookup && !hasTags(caller)
      ? this.claimOnce(request, lookup, undefined)
      : this.claimWithCheckpoint(request, lookup);
  }

  private async claimWithCheckpoint(
    request: ClaimRequest,
    seen: RemoteLookup | undefined,
  ): Promise<Claim> {
    const { id, caller } = request;
    const { writeLog } = this.records;
    const lookup = seen ?? (await this.reader.look(id, caller));
    const since = hasTags(caller)
      ? writeLog.checkpointAt(await (lookup.position ?? writeLog.position()), [ANY_TAG])
      : undefined;
    const claim = await this.claimOnce(request, lookup, since);
    if (claim.kind === 'granted') this.running.add(claim.lease.holder, caller?.tags ?? []);
    return since === undefined || caller?.tags || claim.kind === 'hit'
      ? claim
      : { ...claim, arrival: since };
  }

  /** Callers that miss together make one claim: the first gets its answer, and the others wait for it. */
  private claimOnce(
    request: ClaimRequest,
    lookup: RemoteLookup,
    since: LogCheckpoint | undefined,
  ): Promise<Claim> {
    const { recent } = this;
    const { caller, group, overdue, force } = request;
    const versions =
      since &&
      caller?.tags?.map((tag) => lookup.versions.get(tag) || `${tag} ${since.fingerprint}`);
    const terms = versions || overdue ? `${overdue} ${versions?.join()} ${group}` : group;
    const ahead = force ? undefined : recent.get(lookup.key);
    if (
      ahead?.terms === terms &&
      ahead.lookup.epoch === lookup.epoch &&
      ahead.lookup.bytes === lookup.bytes
    ) {
      return ahead.claim.then((claim) => {
        if (claim.kind === 'hit') return this.claim(request);
        const wait = claim.kind === 'busy' ? claim.wait : this.context.settings.loadWait;
        return { kind: 'busy', lease: claim.lease, wait };
      });
    }
    if (recent.size === 0) nextTick(() => (this.recent = new Map()));
    const claim = this.contend(request, lookup, since);
    recent.set(lookup.key, { terms, lookup, claim });
    return claim;
  }

  private async contend(
    request: ClaimRequest,
    lookup: RemoteLookup,
    since?: LogCheckpoint,
  ): Promise<Claim> {
    const { records } = this;
    const { link, versionKeys } = records;
    const { settings } = this.context;
    const { id, caller } = request;
    const known = caller?.tags ?? [];
    let tried: RemoteLease | undefined;
    for (let attempt = 1; ; await backOff(attempt++), lookup = await this.reader.look(id, caller)) {
      const { key, bytes } = lookup;
      const epoch = lookup.epoch || (await versionKeys.epoch());
      const found = bytes && (await this.examine(request, lookup, epoch));
      const record = found ? found[0] : records.blank(epoch);
      const entry = found?.[1];
      // A swap that the client sent twice has won, though its second reply says that it lost.
      if (tried && record.holders.some(({ holder }) => holder === tried?.holder))
        return {
          kind: 'granted',
          lease: { ...tried, epoch, bytes, holders: record.holders } as RemoteLease,
        };
      if (entry !== undefined && request.accept(entry)) return { kind: 'hit', entry };

      const isFree = attempt === 1 && record.holders.length === 0;
      const versions = known.length === 0 ? NO_TAGS : await this.versionsOf(known, lookup, isFree);
      const { tags } = versions;
      const versioned =
        tags.length === 0 ? request : await this.grouped(request, tags, record.holders);
      const { claim, holders } = contend(
        record.holders.filter(({ holder }) => !this.orphans.has(holder)),
        versioned,
        link.clock.now(),
        settings.loadWait,
        `${this.origin}.`,
        since && tags.length > 0 ? `@${hash32(since.logId)}:${since.sequence}` : '',
      );
      if (claim.kind !== 'granted') return claim;
      const swap = records.swapOf(key, bytes ?? null, amended(record, holders));
      const { holder, flight } = claim.lease;
      tried = {
        id,
        holder,
        flight,
        key,
        group: versioned.group,
        epoch,
        bytes: swap.value as Buffer,
        holders,
        caller,
        versions: tags.length === 0 ? lookup.versions : new Map([...lookup.versions, ...tags]),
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

  /** The versions that a load begins with. A guess is checked only by a swap, so it must not lead to a wait. */
  private versionsOf(
    tags: readonly string[],
    lookup: RemoteLookup,
    mayGuess: boolean,
  ): MaybePromise<TagVersions> {
    const { versionKeys } = this.records;
    const seen = tags.map((tag): TagVersion => [tag, lookup.versions.get(tag) ?? 0]);
    if (seen.every(([, version]) => version !== 0)) return { tags: seen };
    return (
      (mayGuess && versionKeys.guess(tags, PROVISIONAL, 0)) ||
      versionKeys.tags(tags, PROVISIONAL, 0)
    );
  }

  /**
   * Loads are in one group while their tags have the same versions. But a version key can also expire or be
   * pushed out, so a claim joins a group with other versions if the write log shows no eviction since it began.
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
    const stands =
      Number(position[1]) === hash32(now.logId) &&
      logKeys.every((logKey) => now.sequenceOf(logKey) <= Number(position[2]));
    return stands ? { ...request, group: last.group } : own;
  }

  /** What still counts of a record, and its entry if that can be used. */
  private async examine(
    request: ClaimRequest,
    lookup: RemoteLookup,
    epoch: number,
  ): Promise<[StoredRecord, RemoteEntry?]> {
    const { records } = this;
    const found = decodeRecord(lookup.bytes);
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
    if (!(await this.reader.tagsStand(request.id, found, lookup))) return [leasesOnly];
    if (
      found.dependencies?.length &&
      !(await this.reader.dependenciesStand(request.id, found, lookup))
    )
      return [leasesOnly];
    if (now >= found.expiresAt) return [found];
    try {
      return [found, records.entryOf(request.id, found, now, modeOf(request))];
    } catch {
      // The lookup before this claim has reported it.
      return [leasesOnly];
    }
  }
}
