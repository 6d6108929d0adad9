/*
 * One app's link to one server or cluster. It sends each operation down the line of its key, so
 * that a dead shard fails alone, and it tells backends when the store is back or has lost writes.
 */
import { shardKeys } from '../../../format/key-space.js';
import type { Clock } from '../../../options/clock.js';
import type {
  CacheStore,
  FactPosition,
  FactTail,
  Group,
  GroupReply,
  LogExchange,
  LogReply,
  StoreConnection,
  Swap,
  Voided,
  Voiding,
} from '../../../stores/cache-store.js';
import type { StoreSettings } from '../../../stores/store-options.js';
import { CachingError } from '../../../util/errors.js';
import { weightOf } from './batcher.js';
import { Breaker, overall, type Status } from './breaker.js';
import { Deadlines } from './deadlines.js';
import { Line } from './line.js';
import { LossDetector } from './loss-detector.js';
import { StoreClock } from './store-clock.js';

/** How long the boot waits for a first connection, which may need DNS and TLS. */
const BOOT_WAIT = 1_500;

export class Link {
  readonly clock: StoreClock;
  /** Called each time the store, or a shard, is back. */
  readonly onRecovery = new Set<() => void>();
  /** Called when a shard has gone back in time. */
  readonly onLoss = new Set<() => void>();
  /** Counts detected data losses. A read that spans a change of this count is discarded. */
  losses = 0;
  /** When the connection was last interrupted, by the store's clock. The server may have gone back to a snapshot then. */
  interruptedAt = -Infinity;
  private readonly main: Line;
  private readonly shards = new Map<string, Line>();
  private hasBeenUp = false;
  private isClosed = false;

  constructor(
    readonly connection: StoreConnection,
    private readonly kind: CacheStore['kind'],
    /** The server's name, if the store has several. */
    readonly server: string,
    readonly settings: StoreSettings,
    appClock: Clock,
    private readonly warn: (problem: CachingError) => void,
  ) {
    this.clock = new StoreClock(appClock);
    this.main = new Line(
      connection,
      this.newBreaker(() => this.ping()),
    );
  }

  get isUp(): boolean {
    return this.main.breaker.isUp;
  }

  /** Whether a shard is down, while others may work. */
  get isPartlyDown(): boolean {
    return this.isUp && [...this.shards.values()].some(({ breaker }) => breaker.isDown);
  }

  /** Whether every shard takes writes, as far as probes tell. */
  get takesWrites(): boolean {
    for (const { breaker } of this.shards.values()) if (!breaker.takesWrites) return false;
    return this.main.breaker.takesWrites;
  }

  get status(): Status {
    const { status } = this.main.breaker;
    const shards = this.connection.cluster?.shards() ?? [];
    if (status !== 'up' || shards.length === 0) return status;
    return overall(shards.map((shard) => this.shards.get(shard)?.breaker.status ?? 'up'));
  }

  /** Whether `run` can be used. If not, the steps of a group are taken one by one. */
  get runsGroups(): boolean {
    return this.connection.runsGroups === true;
  }

  async get(key: string, weight = 1): Promise<Buffer | undefined> {
    const batch = this.lineOf(key).reads.open(weight);
    const place = batch.placeOf(key);
    return (await batch.results)[place];
  }

  /** Reads keys in one batch, unless they lie on different shards, and passes their values on. The first key bears the weight. */
  getAll<R>(
    keys: readonly string[],
    weight: number,
    next: (values: (Buffer | undefined)[]) => R | Promise<R>,
  ): Promise<R> {
    if (this.connection.cluster)
      return Promise.all(keys.map((key, index) => this.get(key, index === 0 ? weight : 0))).then(
        next,
      );
    const batch = this.mainLine().reads.open(weight);
    const places = keys.map((key) => batch.placeOf(key));
    return batch.results.then((values) => next(places.map((place) => values[place])));
  }

  swap(swap: Swap): Promise<boolean> {
    return this.lineOf(swap.key).swap(swap);
  }

  setOrGet(swaps: readonly Swap[], beside: string): Promise<(Buffer | true | undefined)[]> {
    const connection = this.connection as Required<StoreConnection>;
    return this.mainLine().read(() => connection.setOrGet(swaps, beside));
  }

  run(group: Group): Promise<GroupReply> {
    const { swaps, log, deletions } = group;
    let weight = log ? (1 + log.read.length + log.write.length) / 8 : 0;
    weight += deletions?.length ?? 0;
    for (const { value } of swaps) weight += weightOf(value);
    const { groups, breaker } = this.mainLine();
    const batch = groups.open(weight);
    const place = batch.add(group);
    return batch.results.then((replies) => {
      if (!replies[place].refusal) return replies[place];
      breaker.failed();
      throw breaker.unavailable(replies[place].refusal);
    });
  }

  readFacts(key: string, writeLog: string, known: FactPosition | undefined): Promise<FactTail> {
    const connection = this.connection as Required<StoreConnection>;
    return this.lineOf(key).read(() => connection.readFacts(key, writeLog, known));
  }

  logAndDelete(voiding: Voiding): Promise<Voided | undefined> {
    return this.lineOf(voiding.log.key).logAndDelete(voiding);
  }

  /**
   * Runs any operation of the connection under the timeout, and under the breaker of `key` if one is
   * given.
   */
  call<T>(operation: () => Promise<T>, key?: string): Promise<T> {
    return (key === undefined ? this.main : this.lineOf(key)).breaker.call(operation);
  }

  /** Throws if a loss was detected since a read went out. `losses` is the count at that time. */
  assertNoLossSince(losses: number): void {
    if (losses !== this.losses)
      throw new CachingError('STORE_UNAVAILABLE', 'the store has lost writes.');
  }

  /** Connects. A store that is down does not stop the boot. */
  async start(): Promise<void> {
    await this.probe(new Deadlines(Math.max(BOOT_WAIT, this.settings.timeout)));
  }

  /** Makes a loss detector for a write log. It is asked after each interruption. */
  lossDetector(
    exchange: (exchange: LogExchange) => Promise<LogReply>,
    lost: () => void,
  ): LossDetector {
    const lossDetector = new LossDetector(exchange, () => this.wentBack([lost]));
    this.main.lossDetectors.add(lossDetector);
    return lossDetector;
  }

  /** Hears of a failure that the connection saw outside any operation. */
  suspect(error: unknown): void {
    if (this.isClosed) return;
    this.warn(this.main.breaker.unavailable(error));
    if (this.isUp) void this.probe();
  }

  interrupted(): void {
    if (this.hasBeenUp) this.interruptedAt = this.clock.now();
    for (const line of this.lines()) line.interrupted();
    // Other processes may be reading what this one evicted, so the check does not wait for a call.
    if (this.isUp) void this.probe().then(() => this.verify());
  }

  async probe(deadlines?: Deadlines): Promise<void> {
    await this.main.breaker.probe(deadlines);
    const shards = (this.isUp && this.connection.cluster?.shards()) || [];
    await Promise.all(shards.map((shard) => this.lineTo(shard).breaker.probe(deadlines)));
  }

  async close(): Promise<void> {
    this.isClosed = true;
    for (const { breaker } of [this.main, ...this.shards.values()]) breaker.close();
    try {
      const closing = this.connection.close?.() ?? Promise.resolve();
      await new Deadlines(Math.max(BOOT_WAIT, this.settings.timeout)).watch(closing);
    } catch (error) {
      this.warn(this.main.breaker.unavailable(error));
    }
  }

  private lines(): Iterable<Line> {
    return this.connection.cluster ? this.shards.values() : [this.main];
  }

  private mainLine(): Line {
    if (this.isUp && this.clock.wantsSync) void this.main.breaker.probe();
    return this.main;
  }

  private lineOf(key: string): Line {
    const main = this.mainLine();
    const shard = this.isUp ? this.connection.cluster?.shardOf(key) : undefined;
    return shard === undefined ? main : this.lineTo(shard);
  }

  private lineTo(shard: string): Line {
    let line = this.shards.get(shard);
    if (line !== undefined) return line;
    const connection = this.connection as Required<StoreConnection>;
    const { probe, writes } = shardKeys(this.settings.prefix, shard);
    const breaker = this.newBreaker(async () => {
      await connection.connect();
      return connection.check(probe);
    });
    const lossDetector = new LossDetector(
      async (exchange) => (await breaker.call(() => connection.journal(writes, [exchange])))[0],
      () => this.wentBack(this.onLoss),
    );
    this.shards.set(shard, (line = new Line(connection, breaker, lossDetector)));
    return line;
  }

  private newBreaker(ping: () => Promise<unknown>): Breaker {
    const recovered = (): void => {
      this.hasBeenUp = true;
      this.verify();
      for (const listener of this.onRecovery) listener();
    };
    return new Breaker({
      kind: this.kind,
      timeout: this.settings.timeout,
      warn: this.warn,
      ping,
      recovered,
    });
  }

  private async ping(): Promise<unknown> {
    const { connection } = this;
    const key = `${this.settings.prefix}:#probe`;
    await connection.connect?.();
    if (connection.now) this.clock.sync(await connection.now());
    else if (!connection.check) await connection.get([key]);
    return connection.cluster ? undefined : connection.check?.(key);
  }

  private verify(): void {
    // If a check fails, the next read meets the same failure, and checks again.
    for (const line of this.lines()) line.verify().catch(() => undefined);
  }

  private wentBack(listeners: Iterable<() => void>): void {
    this.losses++;
    const message = `the ${this.kind} store has lost writes, as after a restart or a failover. The caches concerned are cleared.`;
    this.warn(new CachingError('STORE_UNAVAILABLE', message));
    for (const listener of listeners) listener();
  }
}
