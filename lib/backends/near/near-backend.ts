/*
 * A near cache: memory in front of a remote backend. The remote backend decides everything. Memory
 * only repeats what it said, and takes a value only if no invalidation has come since before the
 * store was asked. coherence.ts says when memory may answer.
 */
import type { Payload } from '../../format/record.js';
import type { EntryId } from '../../keys/key.js';
import type { BackendContext } from '../backend-context.js';
import {
  type Backend,
  type Checkpoint,
  type Claim,
  type ClaimRequest,
  type Lease,
  type LookupContext,
  type LookupResult,
  NOT_FOUND,
  type ReadMode,
  type Receipt,
} from '../backend.js';
import type { PendingEntry } from '../entry.js';
import { modeOf } from '../leases.js';
import { MemoryBackend } from '../memory/memory-backend.js';
import type { OutageBackend } from '../remote/outage-backend.js';
import { IDLE_STEP } from '../remote/records.js';
import type { RemoteLease } from '../remote/remote-claims.js';
import type { RemoteEntry } from '../remote/remote-entry.js';
import { WriteBatch } from '../write-batch.js';
import type { LogCheckpoint } from '../write-log.js';
import { Coherence } from './coherence.js';

/** No message tells of a write to a dependency elsewhere, so the copy of a dependent entry is short-lived. */
const DEPENDENT_LIFE = 900;

export class NearBackend implements Backend {
  readonly synchronous = false;
  private readonly local: MemoryBackend;
  private readonly coherence: Coherence;
  /** Where memory's write log stood before the store was asked for each lookup result and lease. */
  private readonly checkpoints = new WeakMap<Lease | LookupResult, LogCheckpoint>();

  constructor(
    private readonly remote: OutageBackend,
    private readonly context: BackendContext,
  ) {
    // A copy's life is fixed when it is made, so that the store's entry hears of its use in time.
    const local = new MemoryBackend({
      ...context,
      settings: {
        ...context.settings,
        idle: Infinity,
        refreshAfter: Infinity,
        keepsAges: false,
        staleIfError: 0,
      },
      // An entry that a dependency has voided is counted when the store's copy is found void.
      dropped: (id, cause) => typeof cause === 'string' && context.dropped(id, cause),
    });
    this.local = local;
    this.coherence = new Coherence(
      remote,
      {
        invalidate: (batch) => void local.write(batch),
        dropAll: () => void local.write(new WriteBatch().clear()),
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

  async read(id: EntryId, mode: ReadMode, caller?: LookupContext): Promise<LookupResult> {
    this.coherence.wake();
    const near = caller?.skipsNear ? NOT_FOUND : this.local.read(id, mode);
    if (near.entry !== undefined) return near;
    const since = this.local.checkpoint([]);
    const { localDependencies: log, clock } = this.context;
    const [sequence, askedAt] = [log.isOn ? log.sequence : undefined, clock.now()];
    const result = await this.remote.read(id, mode, caller);
    const { entry } = result;
    if (entry === undefined) this.checkpoints.set(result, since);
    if (entry === undefined || mode !== 'use') return result;
    if (entry.dependencies.length === 0) this.keepEntry(id, entry, since);
    // Another process has stored a dependent entry. Its copy can be kept once this app logs its own writes.
    else if (sequence === undefined) log.isOn = true;
    else if (log.changedSince(entry.dependencies, sequence) === undefined)
      this.keepEntry(id, entry, since, askedAt + DEPENDENT_LIFE - clock.now());
    return result;
  }

  async claim(request: ClaimRequest): Promise<Claim> {
    // The claim may go by what the lookup saw.
    const since =
      (request.lookup && this.checkpoints.get(request.lookup)) ?? this.local.checkpoint([]);
    const claim = await this.remote.claim(request);
    if (claim.kind === 'granted') this.checkpoints.set(claim.lease, since);
    if (
      claim.kind === 'hit' &&
      modeOf(request) !== 'exists' &&
      claim.entry.dependencies.length === 0
    )
      this.keepEntry(request.id, claim.entry as RemoteEntry, since);
    return claim;
  }

  isValid(lease: Lease): Promise<boolean> {
    return this.remote.isValid(lease);
  }

  async fill(
    lease: RemoteLease,
    pending: PendingEntry,
    since?: Checkpoint,
  ): Promise<Receipt | undefined> {
    const receipt = await this.remote.fill(lease, pending, since);
    if (receipt) this.keepPending(lease.id, pending, this.checkpoints.get(lease) as LogCheckpoint);
    return receipt;
  }

  release(lease: RemoteLease): Promise<void> {
    return this.remote.release(lease);
  }

  checkpoint(logKeys: readonly EntryId[], caller?: LookupContext): Promise<Checkpoint> {
    return this.remote.checkpoint(logKeys, caller);
  }

  async write(batch: WriteBatch, since?: Checkpoint): Promise<EntryId[]> {
    const evictions = batch.withoutValues();
    const localCheckpoint = this.local.checkpoint([]);
    let stored: EntryId[];
    try {
      stored = await this.remote.write(batch, since);
    } finally {
      // Memory evicts after the store has, which also voids the reads that were under way.
      this.local.write(evictions, localCheckpoint);
    }
    for (const id of stored)
      this.keepPending(id, batch.entries.get(id) as PendingEntry, localCheckpoint);
    return stored;
  }

  usage(): ReturnType<Backend['usage']> {
    return this.local.usage();
  }

  async close(): Promise<void> {
    this.coherence.stop();
    this.local.close();
    await this.remote.close();
  }

  private keepEntry(id: EntryId, entry: RemoteEntry, since: LogCheckpoint, life = Infinity): void {
    const { variant, tags, dependencies, remaining } = entry;
    this.keep(
      id,
      () => entry.value,
      { variant, tags, dependencies, ttl: Math.min(remaining, life) },
      since,
      entry.age,
    );
  }

  /**
   * Keeps a value that was just stored. It is decoded, so that a hit is the same from memory as from
   * the store.
   */
  private keepPending(id: EntryId, pending: PendingEntry, since: LogCheckpoint): void {
    if (pending.packed === undefined || pending.dependencies?.length) this.local.forget(id);
    else this.keep(id, () => this.unpack(pending.packed as Payload), pending, since);
  }

  private keep(
    id: EntryId,
    value: () => unknown,
    { variant, tags, ttl, dependencies }: Omit<PendingEntry, 'packed'>,
    since: LogCheckpoint,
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
      // The value is too large for memory, for example. The store still has it.
      return local.forget(id);
    }
    local.keep(id, { packed, variant, tags, ttl: life, dependencies }, since);
  }
}
