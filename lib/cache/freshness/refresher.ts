/*
 * `refreshAfter`: decides when this process tries to reload an old entry. A lease then picks one
 * process to do it. Each key pauses after a reload, and for longer after each failure, so that a
 * hot key with a failing source does not reload at every hit.
 */
import type { Entry } from '../../backends/entry.js';
import type { EntryId } from '../../keys/key.js';
import type { Clock } from '../../options/clock.js';
import type { CacheSettings } from '../cache-options.js';
import { type Monitor, onlyOf } from '../monitor.js';
import type { Background } from './background.js';

const FIRST_PAUSE = 1_000;
/** Past this many keys, the oldest pause is forgotten, which only lets a reload start sooner. */
const MAX_PAUSES = 10_000;

interface Pause {
  readonly until: number;
  readonly failures: number;
}

export class Refresher {
  private readonly pauses = new Map<EntryId, Pause>();

  constructor(
    private readonly settings: CacheSettings,
    private readonly background: Background,
    private readonly monitor: Monitor,
    private readonly clock: Clock,
  ) {}

  isDue(entry: Entry): boolean {
    return entry.age >= this.settings.refreshAfter;
  }

  /** Calls `reload` in the background, with those of the ids that are not running or backing off. */
  request(ids: readonly EntryId[], reload: (ids: ReadonlySet<EntryId>) => Promise<unknown>): void {
    const now = this.clock.now();
    const ready = new Set(ids.filter((id) => (this.pauses.get(id)?.until ?? now) <= now));
    if (ready.size === 0) return;
    const failuresOf = (id: EntryId): number => this.pauses.get(id)?.failures ?? 0;
    for (const id of ready) this.pause(id, this.settings.loadWait, failuresOf(id));

    this.background.spawn(async () => {
      let failed = false;
      try {
        await reload(ready);
      } catch (error) {
        failed = true;
        this.monitor.error(error, onlyOf(ready));
      }
      // A reload that stored nothing pauses too, or every hit would start another.
      for (const id of ready) {
        const failures = failed ? failuresOf(id) + 1 : 0;
        const pause = FIRST_PAUSE * 2 ** Math.max(0, failures - 1);
        this.pause(id, Math.min(pause, this.settings.refreshAfter), failures);
      }
    });
  }

  private pause(id: EntryId, milliseconds: number, failures: number): void {
    const now = this.clock.now();
    this.pauses.delete(id);
    for (const [oldest, pause] of this.pauses) {
      if (this.pauses.size < MAX_PAUSES && (pause.until > now || pause.failures > 0)) break;
      this.pauses.delete(oldest);
    }
    this.pauses.set(id, { until: now + milliseconds, failures });
  }
}
