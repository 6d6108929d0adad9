import type { Payload } from '../../format/record.js';
import type { EntryId } from '../../keys/key.js';
import type { RegionContext } from '../backend-context.js';
import type {
  Checkpoint,
  Claim,
  ClaimRequest,
  Lease,
  ReadMode,
  Region,
  Visit,
} from '../backend.js';
import type { Draft, Entry } from '../entry.js';
import { modeOf } from '../leases.js';
import { MemoryRegion } from '../memory/memory-backend.js';
import type { OutageRegion } from '../remote/outage-backend.js';
import { IDLE_STEP } from '../remote/records.js';
import type { SharedLease } from '../remote/remote-claims.js';
import type { SharedEntry } from '../remote/remote-entry.js';
import { Changes } from '../write-batch.js';
import type { JournalCheckpoint } from '../write-log.js';
import { Coherence } from './coherence.js';

/** No message tells of a write to a dependency elsewhere, so the copy of a dependent entry is short-lived. */
const DEPENDENT_LIFE = 900;

/**
 * Memory in front of a shared region. The shared region decides everything; memory only repeats what
 * it said, and takes a value only if no invalidation has come since before it was asked.
 */
export class NearRegion implements Region {
  readonly synchronous = false;
  private readonly local: MemoryRegion;
  private readonly coherence: Coherence;
  private readonly checkpoints = new WeakMap<Lease | Visit, JournalCheckpoint>();

  constructor(
    private readonly remote: OutageRegion,
    private readonly context: RegionContext,
  ) {
    // A copy's life is fixed when it is made, so that the shared entry hears of its use in time.
    const local = new MemoryRegion({
      ...context,
      settings: {
        ...context.settings,
        idle: Infinity,
        refreshAfter: Infinity,
        keepsAges: false,
        staleIfError: 0,
      },
      // The shared entry is counted, when it is found to be void.
      dropped: (id, cause) => typeof cause === 'string' && context.dropped(id, cause),
    });
    this.local = local;
    this.coherence = new Coherence(
      remote,
      {
        invalidate: (changes) => void local.write(changes),
        dropAll: () => void local.write(new Changes().clear()),
        trustUntil: (time) => (local.answersUntil = time),
      },
      context.clock,
    );
  }

  start(): Promise<void> {
    return this.coherence.beat();
  }

  pack(value: unknown): Payload {
    return this.remote.pack(value);
  }

  unpack(packed: Payload): unknown {
    return this.remote.unpack(packed);
  }

  peek(id: EntryId, variant: string): unknown {
    this.coherence.idleBeats = 0;
    return this.local.peek(id, variant);
  }

  async read(id: EntryId, mode: ReadMode, visit?: Visit): Promise<Entry | undefined> {
    this.coherence.wake();
    const near = visit?.skipsNear ? undefined : this.local.read(id, mode);
    if (near !== undefined) return near;
    const since = this.local.checkpoint([]);
    const { dependents, clock } = this.context;
    const [count, askedAt] = [dependents.isOn ? dependents.count : undefined, clock.now()];
    const entry = await this.remote.read(id, mode, visit);
    if (visit !== undefined) this.checkpoints.set(visit, since);
    if (entry === undefined || mode !== 'use') return entry;
    if (entry.dependencies.length === 0) this.keepEntry(id, entry, since);
    else if (count === undefined) dependents.isOn = true;
    else if (dependents.stand(entry.dependencies, count))
      this.keepEntry(id, entry, since, askedAt + DEPENDENT_LIFE - clock.now());
    return entry;
  }

  async claim(request: ClaimRequest): Promise<Claim> {
    const { visit } = request;
    // The claim may go by what the lookup saw.
    const since =
      (visit?.seen !== undefined && this.checkpoints.get(visit)) || this.local.checkpoint([]);
    const claim = await this.remote.claim(request);
    if (claim.kind === 'granted') this.checkpoints.set(claim.lease, since);
    if (
      claim.kind === 'hit' &&
      modeOf(request) !== 'exists' &&
      claim.entry.dependencies.length === 0
    )
      this.keepEntry(request.id, claim.entry as SharedEntry, since);
    return claim;
  }

  stands(lease: Lease): Promise<boolean> {
    return this.remote.stands(lease);
  }

  async fill(lease: SharedLease, draft: Draft, since?: Checkpoint): Promise<boolean> {
    const filled = await this.remote.fill(lease, draft, since);
    if (filled) this.keepDraft(lease.id, draft, this.checkpoints.get(lease) as JournalCheckpoint);
    return filled;
  }

  release(lease: SharedLease): Promise<void> {
    return this.remote.release(lease);
  }

  checkpoint(subjects: readonly EntryId[], visit?: Visit): Promise<Checkpoint> {
    return this.remote.checkpoint(subjects, visit);
  }

  async write(changes: Changes, since?: Checkpoint): Promise<EntryId[]> {
    const evictions = changes.withoutValues();
    const localCheckpoint = this.local.checkpoint([]);
    let stored: EntryId[];
    try {
      stored = await this.remote.write(changes, since);
    } finally {
      // Afterwards, so that it also voids the reads that were under way.
      this.local.write(evictions, localCheckpoint);
    }
    for (const id of stored) this.keepDraft(id, changes.entries.get(id) as Draft, localCheckpoint);
    return stored;
  }

  usage(): ReturnType<Region['usage']> {
    return this.local.usage();
  }

  async close(): Promise<void> {
    this.coherence.stop();
    this.local.close();
    await this.remote.close();
  }

  private keepEntry(
    id: EntryId,
    entry: SharedEntry,
    since: JournalCheckpoint,
    life = Infinity,
  ): void {
    const { variant, tags, dependencies, remaining } = entry;
    this.keep(
      id,
      () => entry.value,
      { variant, tags, dependencies, ttl: Math.min(remaining, life) },
      since,
      entry.age,
    );
  }

  /** Decoded again, so that a hit is the same from memory as from the store. */
  private keepDraft(id: EntryId, draft: Draft, since: JournalCheckpoint): void {
    if (draft.packed === undefined || draft.dependencies?.length) this.local.forget(id);
    else this.keep(id, () => this.unpack(draft.packed as Payload), draft, since);
  }

  private keep(
    id: EntryId,
    value: () => unknown,
    { variant, tags, ttl, dependencies }: Omit<Draft, 'packed'>,
    since: JournalCheckpoint,
    age = 0,
  ): void {
    const { local } = this;
    const { idle, refreshAfter } = this.context.settings;
    const life = Math.min(ttl, idle * IDLE_STEP, refreshAfter - age);
    if (life <= 0) return local.forget(id);
    let packed: unknown;
    try {
      packed = local.pack(value());
    } catch {
      // Too large for memory, say. The store still has it.
      return local.forget(id);
    }
    local.keep(id, { packed, variant, tags, ttl: life, dependencies }, since);
  }
}
