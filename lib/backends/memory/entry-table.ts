import type { Dependency } from '../../format/dependency.js';
import type { EntryId } from '../../keys/key.js';
import type { BackendContext, BackendSettings, DependencyLog } from '../backend-context.js';
import type { PendingEntry } from '../entry.js';
import { TagIndex } from '../tag-index.js';
import { Fifo, Lfu, Lru } from './classic-policies.js';
import { grown } from './columns.js';
import { bytesOfDependencies, Dependents } from './dependents.js';
import { ExpiryWheel } from './expiry-wheel.js';
import type { Policy, PolicyName } from './policy.js';
import { S3Fifo } from './s3-fifo.js';

const POLICIES: Record<PolicyName, new () => Policy> = {
  's3-fifo': S3Fifo,
  lru: Lru,
  lfu: Lfu,
  fifo: Fifo,
};

/** How many entries a write to a full table checks for expiry before it pushes out a live one. */
const SWEEP_ON_WRITE = 32;

export interface Packed {
  readonly snapshot: unknown;
  readonly bytes: number;
}

/**
 * The entries of a memory backend, within their limits. An entry is a slot: an index into columns,
 * which costs less than half of what an object per entry would. A column that the settings do not
 * need stays empty.
 */
export class EntryTable {
  readonly slots = new Map<EntryId, number>();
  readonly snapshots: unknown[] = [];
  readonly tags = new TagIndex<number>();
  readonly dependents: Dependents;
  /** When each entry expires: by `ttl` or by `idle`, whichever is earlier. */
  expiresAt = new Float64Array(0);
  private writtenAt = new Float64Array(0);
  bytes = 0;

  private readonly ids: EntryId[] = [];
  private readonly variants = new Map<number, string>();
  private ttlEndsAt = new Float64Array(0);
  private sizes = new Float64Array(0);
  private readonly free: number[] = [];
  private readonly policy: Policy;
  private readonly idles: boolean;
  private readonly ages: boolean;
  private wheel?: ExpiryWheel;

  constructor(
    private readonly settings: BackendSettings,
    private readonly dropped: BackendContext['dropped'],
    log: DependencyLog,
  ) {
    this.dependents = new Dependents(log);
    this.policy = new POLICIES[settings.policy]();
    this.idles = settings.idle !== Infinity;
    this.ages = settings.keepsAges;
  }

  variantOf(slot: number): string {
    return this.variants.size === 0 ? '' : (this.variants.get(slot) ?? '');
  }

  lifeOf(slot: number, now: number): number {
    return (this.idles ? this.ttlEndsAt : this.expiresAt)[slot] - now;
  }

  timeOf(slot: number): number {
    return this.ages ? this.writtenAt[slot] : 0;
  }

  ageOf(slot: number, now: number): number {
    return this.ages ? now - this.writtenAt[slot] : 0;
  }

  isDue(slot: number, now: number): boolean {
    return this.ages && this.ageOf(slot, now) >= this.settings.refreshAfter;
  }

  keptUntil(slot: number): number {
    return this.expiresAt[slot] + this.settings.staleIfError;
  }

  use(slot: number, now: number): void {
    if (this.idles) this.expiresAt[slot] = Math.min(this.ttlEndsAt[slot], now + this.settings.idle);
    this.policy.used(slot);
  }

  set(id: EntryId, pending: PendingEntry, now: number): void {
    const { idle, maxBytes } = this.settings;
    const { snapshot, bytes: ofValue } = pending.packed as Packed;
    const bytes = maxBytes === Infinity ? 0 : ofValue + bytesOfDependencies(pending.dependencies);
    if (bytes > maxBytes) return this.delete(id);
    let slot = this.slots.get(id);
    if (slot !== undefined && this.bytes - (this.sizes[slot] ?? 0) + bytes <= maxBytes) {
      this.empty(slot);
      this.policy.used(slot);
    } else {
      if (slot !== undefined) this.remove(slot);
      if (!this.hasRoomFor(bytes)) this.sweep(now, SWEEP_ON_WRITE);
      while (!this.hasRoomFor(bytes)) this.drop(this.policy.victim(this.ids), 'capacity');
      slot = this.free.pop() ?? this.newSlot();
      this.slots.set(id, slot);
      this.ids[slot] = id;
      this.policy.added(slot, id);
    }

    this.snapshots[slot] = snapshot;
    if (pending.variant !== '') this.variants.set(slot, pending.variant);
    this.tags.add(slot, pending.tags);
    if (pending.dependencies?.length) this.dependents.add(slot, pending.dependencies);
    this.bytes += bytes;
    if (maxBytes !== Infinity) this.sizes[slot] = bytes;
    if (this.idles) this.ttlEndsAt[slot] = now + pending.ttl;
    if (this.ages) this.writtenAt[slot] = now;
    this.expiresAt[slot] = now + Math.min(pending.ttl, idle);
    if (this.keptUntil(slot) !== Infinity) (this.wheel ??= this.newWheel(now)).add(slot);
  }

  delete(id: EntryId): void {
    const slot = this.slots.get(id);
    if (slot !== undefined) this.remove(slot);
  }

  deleteTag(tag: string): void {
    for (const slot of this.tags.membersOf(tag)) this.remove(slot);
  }

  /** Removes entries that a write to a dependency has doomed, up to a number of dependencies. */
  dropDoomed(budget: number): void {
    for (const [slot, cause] of this.dependents.takeDoomed()) {
      if ((budget -= this.dependents.of(slot).length) < 0) return;
      this.drop(slot, cause);
    }
  }

  drop(slot: number, cause: 'expired' | 'capacity' | Dependency): void {
    const id = this.ids[slot];
    this.remove(slot);
    this.dropped(id, cause);
  }

  /** Releases expired entries, looking at `budget` at most. Says whether it has finished. */
  sweep(now: number, budget: number): boolean {
    return this.wheel?.advance(now, budget) ?? true;
  }

  private hasRoomFor(bytes: number): boolean {
    const { maxEntries, maxBytes } = this.settings;
    return this.slots.size < maxEntries && this.bytes + bytes <= maxBytes;
  }

  private remove(slot: number): void {
    this.empty(slot);
    this.policy.removed(slot);
    this.slots.delete(this.ids[slot]);
    this.ids[slot] = 0;
    this.free.push(slot);
  }

  private empty(slot: number): void {
    if (this.keptUntil(slot) !== Infinity) this.wheel?.remove(slot);
    this.snapshots[slot] = undefined;
    if (this.variants.size > 0) this.variants.delete(slot);
    this.tags.remove(slot);
    this.dependents.remove(slot);
    this.bytes -= this.sizes[slot] ?? 0;
  }

  private newSlot(): number {
    const slot = this.ids.length;
    if (slot < this.expiresAt.length) return slot;
    const { maxEntries, maxBytes } = this.settings;
    const length = Math.min(maxEntries, Math.ceil(slot * 1.5) + 16);
    this.expiresAt = grown(this.expiresAt, length);
    if (this.idles) this.ttlEndsAt = grown(this.ttlEndsAt, length);
    if (maxBytes !== Infinity) this.sizes = grown(this.sizes, length);
    if (this.ages) this.writtenAt = grown(this.writtenAt, length);
    this.policy.grow(length);
    this.wheel?.grow(length);
    return slot;
  }

  private newWheel(now: number): ExpiryWheel {
    const wheel = new ExpiryWheel(
      now,
      (slot) => this.keptUntil(slot),
      (slot) => this.drop(slot, 'expired'),
    );
    wheel.grow(this.expiresAt.length);
    return wheel;
  }
}
