/*
 * Decides when a cache is swept. The wish for a sweep is a key in the store, so any process can
 * fulfil it, and a lock beside it lets one at a time. The lock also outlasts a sweep, as a rest.
 */
import { allocate, BLANK, decodeRecord, encodeRecord, HEAD_BYTES } from '../../format/record.js';
import type { WriteBatch } from '../write-batch.js';
import type { Records } from './records.js';
import { sweep } from './sweep.js';

/** Entries that live longer are deleted once they are void. The others are left to expire. */
const LONG_LIFE = 3_600_000;
const PAUSE = 1_000;
/** How often a process looks for the wish of another, which may have ended. */
const LOOK_EVERY = 60_000;
const LOCK_TTL = 5_000;
/** The rest after a sweep, as a multiple of its time. */
const REST = 4;

export class Sweeper {
  private timer?: NodeJS.Timeout;
  private isSoon = false;
  /** Whether a wish has gone out since the last look, and whether another has become due after it. */
  private hasAsked = false;
  private asksAgain = false;
  private running?: Promise<void>;
  private lock: Buffer | null = null;
  private isClosed = false;

  constructor(
    private readonly records: Records,
    private readonly report: (error: unknown) => void,
  ) {
    const { link } = records;
    if (!link.connection.scan || records.longestLife <= LONG_LIFE) return;
    // A look must not be what connects: if the boot fails, nothing would close the connection.
    const begin = (): void => {
      link.onRecovery.delete(begin);
      if (this.timer === undefined) this.lookIn(PAUSE);
    };
    if (link.isUp) begin();
    else link.onRecovery.add(begin);
  }

  /** Hears of a batch as it goes out, so that the wish for a sweep travels with it. */
  consider({ cleared, tags }: WriteBatch): void {
    const { link, longestLife, hasTags } = this.records;
    if (longestLife <= LONG_LIFE || !link.connection.scan) return;
    // A write to a key may leave the version key of a tag unused.
    if (!cleared && tags.size === 0 && !(hasTags && longestLife === Infinity)) return;
    if (this.hasAsked) this.asksAgain = true;
    else void this.ask();
    if (!this.isSoon) this.lookIn(PAUSE);
  }

  async close(): Promise<void> {
    this.isClosed = true;
    clearTimeout(this.timer);
    if (this.asksAgain) await this.ask();
    await this.hold(0).catch(() => undefined);
  }

  private async ask(): Promise<void> {
    const { link, keys } = this.records;
    [this.hasAsked, this.asksAgain] = [true, false];
    const wish = {
      key: keys.sweep,
      expected: undefined,
      value: allocate(HEAD_BYTES),
      ttl: Infinity,
    };
    await link.swap(wish).catch(() => (this.asksAgain = true));
  }

  private lookIn(delay: number): void {
    clearTimeout(this.timer);
    this.isSoon = delay === PAUSE;
    if (this.isClosed) return;
    this.timer = setTimeout(() => {
      this.isSoon = this.hasAsked = false;
      this.running ??= this.look().finally(() => (this.running = undefined));
    }, delay).unref();
  }

  private async look(): Promise<void> {
    const { link, keys } = this.records;
    let isWanted = true;
    try {
      if (this.asksAgain) await this.ask();
      // A full store has no room for the wish or the lock, and needs the sweep most.
      const isFull = link.isUp && this.asksAgain && !link.takesWrites;
      const wish = await link.get(keys.sweep);
      isWanted = wish !== undefined || this.asksAgain;
      if (isFull) await sweep(this.records, () => Promise.resolve(!this.isClosed));
      else if (wish !== undefined) await this.fulfil(wish);
    } catch (error) {
      if (link.status === 'up') this.report(error);
    }
    this.lookIn(isWanted || this.hasAsked ? PAUSE : LOOK_EVERY);
  }

  private async fulfil(wish: Buffer): Promise<void> {
    const { link, keys } = this.records;
    // A store may keep a key past its ttl.
    const other = await link.get(keys.sweeper);
    if ((decodeRecord(other)?.expiresAt ?? 0) > link.clock.now()) return;
    this.lock = other ?? null;
    const goOn = async (): Promise<boolean> => !this.isClosed && this.hold(LOCK_TTL);
    const startedAt = performance.now();
    if (!(await goOn()) || !(await sweep(this.records, goOn))) return;
    await link.swap({ key: keys.sweep, expected: wish, value: null, ttl: 0 });
    const rest = Math.round(REST * (performance.now() - startedAt));
    await this.hold(rest < PAUSE ? 0 : rest);
    this.lock = null;
  }

  /** Takes or keeps the lock for `ttl` ms, or gives it back with 0. */
  private async hold(ttl: number): Promise<boolean> {
    const { link, keys } = this.records;
    if (ttl === 0 && this.lock === null) return true;
    const value = ttl === 0 ? null : encodeRecord({ ...BLANK, expiresAt: link.clock.now() + ttl });
    const held = await link.swap({ key: keys.sweeper, expected: this.lock, value, ttl });
    this.lock = held ? value : null;
    return held;
  }
}
