/*
 * `verify`: compares a sample of hits with their methods. A difference alone proves nothing, since the
 * write that caused it may be about to evict. So an entry is stale only if it is still there a second
 * later, with no write to it in between, and the method still gives something else.
 */
import { AsyncResource } from 'node:async_hooks';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import type { Backend } from '../../backends/backend.js';
import type { Entry } from '../../backends/entry.js';
import { guardKeysOf } from '../../backends/write-log.js';
import type { EntryId } from '../../keys/key.js';
import { MAX_TIMER } from '../../options/duration.js';
import type { Tracking } from '../../tracking/tracking.js';
import { isClientError } from '../../util/errors.js';
import { Semaphore } from '../../util/semaphore.js';
import type { MaybePromise } from '../../util/steps.js';
import { findDifference } from '../../values/index.js';
import type { CacheSettings } from '../cache-options.js';
import type { Monitor } from '../monitor.js';
import type { Background } from './background.js';

const GRACE = 1_000;
/** How many runs of a method, first or second, the checks of one cache make at once. */
const MAX_RUNNING = 16;
/** How many checks may be under way, with those that wait out the grace period. */
const MAX_OPEN = 1_000;

/** A hit that can be checked. */
export interface VerifiableHit {
  readonly id: EntryId;
  readonly method: string;
  readonly accept: (entry: Entry) => boolean;
  /** Runs the method again. Gives `undefined` if the caller's arguments no longer make the entry's key. */
  rerun(cached: unknown): Promise<{ value: unknown } | undefined>;
}

/** What a verifier needs of its cache. */
interface VerifiedCache {
  readonly settings: CacheSettings;
  readonly backend: Backend;
  readonly monitor: Monitor;
  readonly tracking: Tracking;
  readonly background: Background;
  mayUse(entry: Entry): boolean;
  tryRemove(id: EntryId): MaybePromise<unknown>;
}

export class Verifier {
  /** How many hits pass before the next is checked. */
  skips: number;
  private readonly slots = new Semaphore(MAX_RUNNING);
  /** The entries that are being checked, each with the check that is to follow. */
  private readonly open = new Map<EntryId, (() => void) | undefined>();

  constructor(private readonly cache: VerifiedCache) {
    this.skips = this.draw();
  }

  /** Hears of a hit. Its method is run in the background, if at all. */
  consider(hit: VerifiableHit): void {
    if (this.skips-- > 0) return;
    this.skips = this.draw();
    if (!this.cache.background.isInTransaction) this.begin(hit);
  }

  private begin(hit: VerifiableHit): void {
    const { open } = this;
    const { id } = hit;
    // The entry that is being checked may have been replaced since.
    if (open.has(id))
      return void open.set(
        id,
        AsyncResource.bind(() => this.begin(hit)),
      );
    if (this.slots.isFull || open.size >= MAX_OPEN) return;
    open.set(id, undefined);
    this.cache.background.check(async (signal) => {
      // A method or a store that fails is met by the callers too, and reported for them.
      await this.check(hit, signal).catch(() => undefined);
      const next = open.get(id);
      open.delete(id);
      next?.();
    });
  }

  private async check(hit: VerifiableHit, signal: AbortSignal): Promise<void> {
    const { cache, slots } = this;
    const { id, method } = hit;
    const suspect = await slots.run(async () => {
      // The caller has its turn first.
      await nextTurn(undefined, { signal });
      const since = await cache.backend.checkpoint([id]);
      const entry = await this.read(hit);
      const first = entry && (await this.compare(entry, hit));
      if (first) cache.monitor.checked();
      return entry && first?.path !== undefined ? { since, entry } : undefined;
    });
    if (suspect === undefined) return;
    const { since, entry } = suspect;
    await sleep(GRACE, undefined, { signal });
    const second = await slots.run(async () =>
      signal.aborted ? undefined : this.compare(entry, hit),
    );
    if (second?.path === undefined) return;
    const now = await this.read(hit);
    const isSame =
      now?.writtenAt === entry.writtenAt &&
      findDifference(now.value, entry.value, []) === undefined;
    if (!isSame || !(await since.isUnchanged(guardKeysOf(id, entry)))) return;
    await cache.tryRemove(id);
    cache.monitor.found({ key: id, method, path: second.path, age: now.age }, now);
  }

  private async read({ id, method, accept }: VerifiableHit): Promise<Entry | undefined> {
    const { cache } = this;
    const { entry } = await cache.backend.read(id, 'inspect', {
      tags: [],
      owner: method,
      skipsNear: true,
    });
    return entry && accept(entry) && cache.mayUse(entry) ? entry : undefined;
  }

  /** Gives the path at which the entry differs from the method's result, or nothing at all if there was no result. */
  private async compare(entry: Entry, hit: VerifiableHit): Promise<{ path?: string } | undefined> {
    const { backend, settings, tracking } = this.cache;
    const patience = new AbortController();
    try {
      const fresh = await Promise.race([
        tracking.run(undefined, undefined, () => hit.rerun(entry.value)),
        sleep(Math.min(settings.loadWait, MAX_TIMER), undefined, {
          signal: patience.signal,
          ref: false,
        }),
      ]);
      if (fresh === undefined) return undefined;
      const stored = backend.unpack(backend.pack(fresh.value));
      return { path: findDifference(entry.value, stored, settings.verify.ignore) };
    } catch (error) {
      // The method says "not found", for example, of a row that the entry still has.
      if (isClientError(error)) return { path: '' };
      throw error;
    } finally {
      patience.abort();
    }
  }

  /** The number of hits until the next check, as if each hit were picked by chance. */
  private draw(): number {
    return Math.floor(Math.log(1 - Math.random()) / Math.log(1 - this.cache.settings.verify.rate));
  }
}
