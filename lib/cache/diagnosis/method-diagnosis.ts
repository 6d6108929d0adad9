/*
 * Why one method misses in one cache. A hit only counts, and all else is worked out at loads. A method that cannot hit gets one
 * warning, on evidence that a method which is only warming up does not give:
 *
 * - One key has been loaded many times in a row, with hardly a hit for any key meanwhile, because of the method's own
 *   write or of a table that it reads whole. An entry whose own rows keep changing is no fault.
 * - Call after call has come with the arguments that the method had changed in the call before.
 * - Long after the first load, there has been no hit, and no key comes twice.
 */
import { hash32 } from '../../keys/hash.js';
import type { EntryId } from '../../keys/key.js';
import type { Clock } from '../../options/clock.js';
import { quote } from '../../util/errors.js';
import { ReloadSample } from './reload-sample.js';
import { type VoidCause, Voids } from './voids.js';

const REPEATS = 10;
const MAX_KEYS = 1_000;
/** The loads for each hit above which a method hardly hits. */
const LOADS_A_HIT = 10;
const WARM_UP = 5 * 60_000;
const LOADS_AFTER_WARM_UP = 200;

export interface EndedLoad {
  readonly id: EntryId;
  /** What had voided the entry before it, or has kept its own value from being stored. */
  readonly cause?: VoidCause;
  /** Whether that was the method's own write. */
  readonly isOwnWrite?: boolean;
  /** Whether the arguments had changed before the method could read them. */
  readonly hasKeyChanged: boolean;
  /** The keys of the arguments before and after the method, if they can change. */
  readonly keys?: () => readonly [before: string, after: string | undefined] | undefined;
}

export class MethodDiagnosis {
  hits = 0;
  warning?: string;
  readonly voids = new Voids();
  readonly reloads = new ReloadSample();
  /** The loads since the method last hit fairly often: for each key, how many in a row have had the same cause. */
  private readonly streaks = new Map<
    EntryId,
    { readonly cause: string | undefined; readonly count: number }
  >();
  private loadsInStreaks = 0;
  private hitsBeforeStreaks = 0;
  private hitsAtWarning = 0;
  private lastCountedAt = -Infinity;
  private firstLoadAt?: number;
  private loadsAfterWarmUp = 0;
  private hasRepeatedKey = false;
  private readonly changedKeys = new Set<number>();
  private changesOfArguments = 0;

  constructor(
    private readonly label: string,
    private readonly clock: Clock,
    private readonly warn: (message: string) => void,
    private readonly whyWhole: (table: string) => string | undefined,
  ) {}

  voided(cause: VoidCause): void {
    this.voids.add(cause, this.clock.now());
  }

  /** Hears of a load that a caller has waited for. */
  loaded(load: EndedLoad): void {
    if (this.hits > this.hitsAtWarning + REPEATS) this.warning = undefined;
    if (this.warning !== undefined) return;
    this.hitsAtWarning = this.hits;
    const reason =
      this.keepsMissing(load) ??
      (this.hits === 0 ? (this.changesArguments(load) ?? this.neverRepeats()) : undefined);
    if (reason !== undefined)
      this.warn((this.warning = `${this.label} cannot hit, because ${reason}`));
  }

  private keepsMissing({ id, cause, isOwnWrite }: EndedLoad): string | undefined {
    const { streaks } = this;
    if (
      (this.hits - this.hitsBeforeStreaks) * LOADS_A_HIT >
        Math.max(++this.loadsInStreaks, LOADS_A_HIT) ||
      streaks.size >= MAX_KEYS
    ) {
      [this.hitsBeforeStreaks, this.loadsInStreaks] = [this.hits, 1];
      streaks.clear();
    }
    const before = streaks.get(id);
    this.hasRepeatedKey ||= before !== undefined;
    const asksIfKeysRepeat = this.loadsAfterWarmUp > 0 && this.hits === 0 && !this.hasRepeatedKey;
    if (cause === undefined && !asksIfKeysRepeat) return void streaks.delete(id);
    const source = cause?.source;
    const count = before?.cause === source ? (before?.count ?? 0) + 1 : 1;
    streaks.set(id, { cause: source, count });
    if (cause === undefined || count < REPEATS) return undefined;
    const { kind, name } = cause.describe();
    const what = name === undefined ? 'something that it depends on' : `the ${kind} ${quote(name)}`;
    if (isOwnWrite)
      return `it writes ${what}, which it also reads. Move the write out of the cached method.`;
    const why = kind === 'table' && name !== undefined ? this.whyWhole(name) : undefined;
    return (
      why &&
      `writes to ${what} keep voiding it: ${why}. Track by row and filter a plain table by a key, or else cache by key.`
    );
  }

  private changesArguments({ hasKeyChanged, keys }: EndedLoad): string | undefined {
    const { changedKeys } = this;
    const [before, after] =
      (changedKeys.size < MAX_KEYS && this.loadsAfterWarmUp === 0 && keys?.()) || [];
    const isChanged = before !== undefined && after !== undefined && after !== before;
    if (hasKeyChanged || (isChanged && changedKeys.has(hash32(before)))) this.changesOfArguments++;
    if (isChanged) changedKeys.add(hash32(after));
    return this.changesOfArguments < REPEATS
      ? undefined
      : 'it changes its own arguments, or its caller does while it runs, and so its key. Work on a copy of them, or give it a "key" of the parts that stay.';
  }

  private neverRepeats(): string | undefined {
    const now = this.clock.now();
    // A burst, as of a job that warms the cache, counts once.
    if (now - (this.firstLoadAt ??= now) < WARM_UP || now - this.lastCountedAt < 1_000)
      return undefined;
    this.lastCountedAt = now;
    if (++this.loadsAfterWarmUp < LOADS_AFTER_WARM_UP || this.hasRepeatedKey) return undefined;
    return 'its key never repeats. Look for a time, a request or a random value among its arguments, and give it a "key" that leaves that out.';
  }
}
