/*
 * Compares a sample of hits with their methods. A difference alone proves nothing, since the write that
 * caused it may be about to evict. So an entry is stale only if it is still there a second later, with no
 * write to it in between, and the method still gives something else.
 */
import { AsyncResource } from 'node:async_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Checkpoint } from '../backends/backend.js';
import type { Entry } from '../backends/entry.js';
import { WriteBatch } from '../backends/write-batch.js';
import { guardKeysOf } from '../backends/write-log.js';
import type { EntryId } from '../keys/key.js';
import { MAX_TIMER } from '../options/duration.js';
import { findDifference } from '../values/difference.js';
import type { Background } from './background.js';
import type { Accept, CacheCore } from './cache-core.js';
import type { CacheTarget } from './reservation.js';
import { isAnswer } from './stale.js';

const GRACE = 1_000;
const MAX_RUNNING = 16;
/** Those that wait out the second count too. */
const MAX_OPEN = 1_000;

/** Runs the method again. It gives `undefined` if the caller's arguments no longer make the entry's key. */
export type Rerun = () => Promise<{ value: unknown } | undefined>;

export class Verifier {
  /** How many hits pass before the next is checked. */
  skips: number;
  private running = 0;
  /** Each with the check that is to follow it. */
  private readonly open = new Map<EntryId, (() => void) | undefined>();

  constructor(
    private readonly cache: CacheCore,
    private readonly background: Background,
  ) {
    this.skips = this.draw();
  }

  /** Hears of a hit. `rerun` is called in the background, if at all. */
  consider(target: CacheTarget, accept: Accept, rerun: Rerun): void {
    if (this.skips-- > 0) return;
    this.skips = this.draw();
    if (!this.background.isInTransaction) this.begin(target, accept, rerun);
  }

  private begin(target: CacheTarget, accept: Accept, rerun: Rerun): void {
    const { open } = this;
    const { id } = target.key;
    // The entry that is being checked may have been replaced since.
    if (open.has(id))
      return void open.set(
        id,
        AsyncResource.bind(() => this.begin(target, accept, rerun)),
      );
    if (this.running >= MAX_RUNNING || open.size >= MAX_OPEN) return;
    open.set(id, undefined);
    this.running++;
    this.background.check(async (signal) => {
      // A method or a store that fails is met by the callers too, and reported for them.
      await this.check(target, accept, rerun, signal).catch(() => undefined);
      const next = open.get(id);
      open.delete(id);
      next?.();
    });
  }

  private async check(
    { key, owner: method }: CacheTarget,
    accept: Accept,
    rerun: Rerun,
    signal: AbortSignal,
  ): Promise<void> {
    const { cache } = this;
    const { backend, monitor } = cache;
    const read = async (): Promise<Entry | undefined> => {
      const entry = await backend.read(key.id, 'inspect', {
        tags: [],
        owner: method,
        skipsNear: true,
      });
      return entry && accept(entry, key) && cache.shows(entry) ? entry : undefined;
    };
    let entry: Entry | undefined;
    let since: Checkpoint;
    try {
      since = await backend.checkpoint([key.id]);
      entry = await read();
      if (entry === undefined || (await this.compare(entry, rerun, true)) === undefined) return;
    } finally {
      this.running--;
    }
    await sleep(GRACE, undefined, { signal });
    const path = await this.compare(entry, rerun, false);
    const now = path === undefined ? undefined : await read();
    if (path === undefined || now?.writtenAt !== entry.writtenAt) return;
    if (
      findDifference(now.value, entry.value, []) !== undefined ||
      !(await since.isUnchanged(guardKeysOf(key.id, entry)))
    )
      return;
    await cache.attempt(() => cache.write(new WriteBatch().empty(key.id)), key.id);
    monitor.found({ key: key.id, method, path, age: now.age });
  }

  private async compare(entry: Entry, rerun: Rerun, counts: boolean): Promise<string | undefined> {
    const { backend, settings, monitor, dependencies } = this.cache;
    const patience = new AbortController();
    let path: string | undefined;
    try {
      const fresh = await Promise.race([
        dependencies.run(undefined, undefined, rerun),
        sleep(Math.min(settings.loadWait, MAX_TIMER), undefined, {
          signal: patience.signal,
          ref: false,
        }),
      ]);
      if (fresh === undefined) return undefined;
      path = findDifference(
        entry.value,
        backend.unpack(backend.pack(fresh.value)),
        settings.verify.ignore,
      );
    } catch (error) {
      // Such as "not found", for a row that the entry still has.
      if (!isAnswer(error)) throw error;
      path = '';
    } finally {
      patience.abort();
    }
    if (counts) monitor.checked();
    return path;
  }

  /** As if each hit were picked by chance. */
  private draw(): number {
    return Math.floor(Math.log(1 - Math.random()) / Math.log(1 - this.cache.settings.verify.rate));
  }
}
