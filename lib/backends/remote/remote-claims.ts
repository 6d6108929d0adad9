import { nextTick } from 'node:process';
import {
  amended,
  decodeRecord,
  type Holder,
  type StoredRecord,
  type TagToken,
} from '../../format/record.js';
import { digest, hash32 } from '../../keys/hash.js';
import type { EntryId } from '../../keys/key.js';
import type { Swap } from '../../stores/cache-store.js';
import type { MaybePromise } from '../../util/steps.js';
import type { RegionContext } from '../backend-context.js';
import type { Claim, ClaimRequest, Lease, Visit } from '../backend.js';
import { contend, EXCLUSIVE, inVersion, modeOf } from '../leases.js';
import { TagIndex } from '../tag-index.js';
import { ANY_TAG, type JournalCheckpoint, tagSubject } from '../write-log.js';
import { backOff } from './contention.js';
import type { StrayLeases } from './orphaned-leases.js';
import type { Records } from './records.js';
import type { SharedEntry } from './remote-entry.js';
import { hasTags, type SharedReader, type Sight } from './remote-reader.js';
import type { Result } from './remote-write-log.js';
import { PROVISIONAL, type Tokens } from './version-keys.js';

export interface SharedLease extends Lease {
  readonly key: string;
  readonly group: string;
  readonly epoch: number;
  /** The record as the claim left it: what a fill most likely finds. */
  readonly bytes: Buffer;
  readonly holders: readonly Holder[];
  readonly visit: Visit | undefined;
  /** What its tags had, and where the journal stood, before the load. */
  readonly tokens: ReadonlyMap<string, number>;
  readonly since: JournalCheckpoint | undefined;
}

interface Attempt {
  /** All that another claim must have in common with it. */
  readonly terms: string;
  readonly sight: Sight;
  readonly claim: Promise<Claim>;
}

/** Ends the name of a holder with known tags: the hash of the journal's id, and its count before the load. */
const POSITION = /@(\d+):(\d+)$/;
const NO_TAGS: Tokens = { tags: [] };

/** The swap comes after those of the markers. */
export function swapAfter(
  { journal }: Records,
  { swaps = [], beside }: Tokens,
  swap: Swap,
  since?: JournalCheckpoint,
  guards?: EntryId[],
): Promise<Result> {
  return journal.run({ since, swaps: [...swaps, { ...swap, beside, guards }] });
}

/** Takes leases, by adding them to the record that a lookup has seen. */
export class SharedClaims {
  /** The known tags of this process's leases, by holder. */
  readonly running = new TagIndex<string>();
  /** The claims of this tick, by key. It is replaced, since V8 keeps what a cleared Map held for long. */
  private recent = new Map<string, Attempt>();

  /** `origin` begins the tokens of this app. */
  constructor(
    private readonly records: Records,
    private readonly reader: SharedReader,
    private readonly context: RegionContext,
    private readonly origin: string,
    private readonly strays: StrayLeases,
  ) {}

  claim(request: ClaimRequest): Promise<Claim> {
    const { visit } = request;
    const sight = visit?.seen as Sight | undefined;
    if (visit !== undefined) visit.seen = undefined;
    return sight && !hasTags(visit)
      ? this.claimOnce(request, sight, undefined)
      : this.claimWithCheckpoint(request, sight);
  }

  private async claimWithCheckpoint(
    request: ClaimRequest,
    seen: Sight | undefined,
  ): Promise<Claim> {
    const { id, visit } = request;
    const { journal } = this.records;
    const sight = seen ?? (await this.reader.look(id, visit));
    const since = hasTags(visit)
      ? journal.checkpointAt(await (sight.position ?? journal.position()), [ANY_TAG])
      : undefined;
    const claim = await this.claimOnce(request, sight, since);
    if (claim.kind === 'granted') this.running.add(claim.lease.holder, visit?.tags ?? []);
    return since === undefined || visit?.tags || claim.kind === 'hit'
      ? claim
      : { ...claim, arrival: since };
  }

  /** Callers that miss together make one claim: the first gets its answer, and the others wait for it. */
  private claimOnce(
    request: ClaimRequest,
    sight: Sight,
    since: JournalCheckpoint | undefined,
  ): Promise<Claim> {
    const { recent } = this;
    const { visit, group, overdue, force } = request;
    const tokens =
      since && visit?.tags?.map((tag) => sight.tokens.get(tag) || `${tag} ${since.version}`);
    const terms = tokens || overdue ? `${overdue} ${tokens?.join()} ${group}` : group;
    const ahead = force ? undefined : recent.get(sight.key);
    if (
      ahead?.terms === terms &&
      ahead.sight.epoch === sight.epoch &&
      ahead.sight.bytes === sight.bytes
    ) {
      return ahead.claim.then((claim) => {
        if (claim.kind === 'hit') return this.claim(request);
        const wait = claim.kind === 'busy' ? claim.wait : this.context.settings.loadWait;
        return { kind: 'busy', lease: claim.lease, wait };
      });
    }
    if (recent.size === 0) nextTick(() => (this.recent = new Map()));
    const claim = this.contend(request, sight, since);
    recent.set(sight.key, { terms, sight, claim });
    return claim;
  }

  private async contend(
    request: ClaimRequest,
    sight: Sight,
    since?: JournalCheckpoint,
  ): Promise<Claim> {
    const { records } = this;
    const { link, markers } = records;
    const { settings } = this.context;
    const { id, visit } = request;
    const known = visit?.tags ?? [];
    let tried: SharedLease | undefined;
    for (let attempt = 1; ; await backOff(attempt++), sight = await this.reader.look(id, visit)) {
      const { key, bytes } = sight;
      const epoch = sight.epoch || (await markers.epoch());
      const found = bytes && (await this.examine(request, sight, epoch));
      const record = found ? found[0] : records.blank(epoch);
      const entry = found?.[1];
      // A swap that the client sent twice has won, though its second reply says that it lost.
      if (tried && record.holders.some(({ holder }) => holder === tried?.holder))
        return {
          kind: 'granted',
          lease: { ...tried, epoch, bytes, holders: record.holders } as SharedLease,
        };
      if (entry !== undefined && request.accept(entry)) return { kind: 'hit', entry };

      const isFree = attempt === 1 && record.holders.length === 0;
      const tokens = known.length === 0 ? NO_TAGS : await this.tokensOf(known, sight, isFree);
      const { tags } = tokens;
      const versioned =
        tags.length === 0 ? request : await this.grouped(request, tags, record.holders);
      const { claim, holders } = contend(
        record.holders.filter(({ holder }) => !this.strays.has(holder)),
        versioned,
        link.clock.now(),
        settings.loadWait,
        `${this.origin}.`,
        since && tags.length > 0 ? `@${hash32(since.journal)}:${since.count}` : '',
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
        visit,
        tokens: tags.length === 0 ? sight.tokens : new Map([...sight.tokens, ...tags]),
        since,
      };
      try {
        const held = tokens.beside
          ? (await swapAfter(records, tokens, swap, since)).held.at(-1)
          : await link.swap(swap);
        if (held) return { kind: 'granted', lease: tried };
      } catch (error) {
        this.strays.add(claim.lease);
        throw error;
      }
    }
  }

  /** The tokens that a load begins with. A guess is checked only by a swap, so it must not lead to a wait. */
  private tokensOf(tags: readonly string[], sight: Sight, mayGuess: boolean): MaybePromise<Tokens> {
    const { markers } = this.records;
    const seen = tags.map((tag): TagToken => [tag, sight.tokens.get(tag) ?? 0]);
    if (seen.every(([, token]) => token !== 0)) return { tags: seen };
    return (mayGuess && markers.guess(tags, PROVISIONAL, 0)) || markers.tags(tags, PROVISIONAL, 0);
  }

  /**
   * Loads are in one group while their tags have the same tokens. But a marker can also expire or be
   * pushed out, so a claim joins a group with other tokens if the journal shows no eviction since it began.
   */
  private async grouped(
    request: ClaimRequest,
    tags: readonly TagToken[],
    holders: readonly Holder[],
  ): Promise<ClaimRequest> {
    const own = inVersion(request, digest(JSON.stringify(tags)));
    const alike = holders.filter(
      ({ group }) => group.length === own.group.length && group.startsWith(`${request.group} `),
    );
    const last = alike.at(-1);
    const position = last && POSITION.exec(last.holder);
    if (!position || request.force || alike.some(({ group }) => group === own.group)) return own;
    const subjects = tags.map(([tag]) => tagSubject(tag));
    const now = await this.records.journal.exchange(subjects);
    const stands =
      Number(position[1]) === hash32(now.journal) &&
      subjects.every((subject) => now.stampOf(subject) <= Number(position[2]));
    return stands ? { ...request, group: last.group } : own;
  }

  /** What still counts of a record, and its entry if that can be used. */
  private async examine(
    request: ClaimRequest,
    sight: Sight,
    epoch: number,
  ): Promise<[StoredRecord, SharedEntry?]> {
    const { records } = this;
    const found = decodeRecord(sight.bytes);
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
    if (found.payload === undefined) return [found.token === 0 ? leasesOnly : found];
    if (!(await this.reader.tagsStand(request.id, found, sight))) return [leasesOnly];
    if (
      found.dependencies?.length &&
      !(await this.reader.dependenciesStand(request.id, found, sight))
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
