/*
 * One app's line to one server: batching, a timeout, and a circuit breaker. A timeout opens the
 * breaker, so a call waits once at most. Any other failure is quick anyway, and opens it only if a
 * probe fails too: a full server refuses writes, yet still gives hits. Only a probe closes it.
 */
import { CachingError, messageOf } from '../../errors.js';
import type { Clock } from '../../options/clock.js';
import type {
  CacheStore,
  Group,
  GroupReply,
  StoreConnection,
  Swap,
} from '../../stores/cache-store.js';
import type { StoreSettings } from '../../stores/store-options.js';
import { type Batch, Batcher, FIRST_WEIGHT, weightOf } from './batcher.js';
import { Deadlines, Timeout } from './deadlines.js';
import { StoreClock } from './store-clock.js';

const BATCHES_IN_FLIGHT = 8;
const FIRST_RETRY = 25;
const SLOWEST_RETRY = 500;
/** A frozen server's client keeps every probe, so past this many they go out rarely. */
const MAX_UNANSWERED_PROBES = 8;
const RARE_RETRY = 10_000;
/** How long the boot waits for a first connection, which may need DNS and TLS. */
const BOOT_WAIT = 1_500;

export class Link {
  readonly clock: StoreClock;
  /** Called each time the store is back. */
  readonly onRecovery = new Set<() => void>();
  private state: 'new' | 'up' | 'down' | 'closed' = 'new';
  private cause: unknown;
  private probing?: Promise<void>;
  private unanswered = 0;
  private retry?: NodeJS.Timeout;
  private retryDelay = FIRST_RETRY;
  private readonly deadlines: Deadlines;
  private readonly reads: Batcher<string, Buffer | undefined>;
  private readonly writes: Batcher<Swap, boolean>;
  /** Apart from the writes, since a batch fails whole and a full store refuses only those. */
  private readonly deletions: Batcher<Swap, boolean>;
  private readonly groups: Batcher<Group, GroupReply>;

  constructor(
    readonly connection: StoreConnection,
    private readonly kind: CacheStore['kind'],
    readonly settings: StoreSettings,
    appClock: Clock,
    private readonly warn: (problem: CachingError) => void,
  ) {
    this.clock = new StoreClock(appClock);
    this.deadlines = new Deadlines(settings.timeout, (elapsed) => {
      const message = `the ${kind} store is slow: an operation took ${Math.round(elapsed)} ms, of a timeout of ${settings.timeout} ms.`;
      warn(new CachingError('STORE_SLOW', message));
    });
    this.reads = new Batcher((keys) => this.call(() => connection.get(keys)), BATCHES_IN_FLIGHT);
    const send = (swaps: Swap[]): Promise<boolean[]> => this.call(() => connection.swap(swaps));
    this.writes = new Batcher(send, BATCHES_IN_FLIGHT, FIRST_WEIGHT);
    this.deletions = new Batcher(send, BATCHES_IN_FLIGHT);
    this.groups = new Batcher((groups) => this.send(groups), BATCHES_IN_FLIGHT, FIRST_WEIGHT);
  }

  get isUp(): boolean {
    return this.state === 'up';
  }

  /** Whether `run` can be used. If not, the steps of a group are taken one by one. */
  get runsGroups(): boolean {
    return this.connection.runsGroups === true;
  }

  async get(key: string, weight = 1): Promise<Buffer | undefined> {
    const batch = this.nextRead(weight);
    const place = batch.placeOf(key);
    return (await batch.results)[place];
  }

  /** The read that goes out next, with room for one more caller. Callers share the keys that they have in common. */
  nextRead(weight: number): Batch<string, Buffer | undefined> {
    return this.reads.open(weight);
  }

  swap(swap: Swap): Promise<boolean> {
    return (swap.value === null ? this.deletions : this.writes).add(swap, weightOf(swap.value));
  }

  run(group: Group): Promise<GroupReply> {
    const { swaps, journal, deletions } = group;
    let weight = journal ? (1 + journal.read.length + journal.write.length) / 8 : 0;
    weight += deletions?.length ?? 0;
    for (const { value } of swaps) weight += weightOf(value);
    const batch = this.groups.open(weight);
    const place = batch.items.push(group) - 1;
    return batch.results.then((replies) => {
      if (replies[place].refusal) throw this.unavailable(replies[place].refusal);
      return replies[place];
    });
  }

  /** Runs any operation of the connection under the timeout and the breaker. */
  async call<T>(operation: () => Promise<T>): Promise<T> {
    if (this.state === 'new') await this.probe();
    if (this.state !== 'up') throw this.unavailable(this.cause);
    if (this.clock.wantsSync) void this.probe();
    try {
      return await this.deadlines.watch(operation());
    } catch (error) {
      if (error instanceof Timeout) this.open(error);
      else void this.probe();
      throw this.unavailable(error);
    }
  }

  /** Connects. A store that is down does not stop the boot. */
  async start(): Promise<void> {
    await this.probe(new Deadlines(Math.max(BOOT_WAIT, this.settings.timeout)));
  }

  /** A failure that the connection saw by itself. */
  suspect(error: unknown): void {
    if (this.state === 'closed') return;
    this.warn(this.unavailable(error));
    if (this.state === 'up') void this.probe();
  }

  /** Asks the store for a sign of life, and sets the breaker by the answer. */
  probe(deadlines = this.deadlines): Promise<void> {
    if (this.state === 'closed') return Promise.resolve();
    return (this.probing ??= deadlines.watch(this.ping()).then(
      (serverTime) => {
        this.probing = undefined;
        this.shut(serverTime);
      },
      (error) => {
        this.probing = undefined;
        this.open(error);
      },
    ));
  }

  async close(): Promise<void> {
    this.state = 'closed';
    this.cause = 'the app has shut down';
    clearTimeout(this.retry);
    try {
      const closing = this.connection.close?.() ?? Promise.resolve();
      await new Deadlines(Math.max(BOOT_WAIT, this.settings.timeout)).watch(closing);
    } catch (error) {
      this.warn(this.unavailable(error));
    }
  }

  private send(groups: Group[]): Promise<GroupReply[]> {
    return this.call(() => (this.connection as Required<StoreConnection>).run(groups));
  }

  private async ping(): Promise<number | undefined> {
    const { connection } = this;
    this.unanswered++;
    try {
      await connection.connect?.();
      if (connection.now) return await connection.now();
      const key = `${this.settings.prefix}#probe`;
      await (connection.check ? connection.check(key) : connection.get([key]));
      return undefined;
    } finally {
      if (this.unanswered-- === MAX_UNANSWERED_PROBES && this.state === 'down') this.retryIn(0);
    }
  }

  private open(cause: unknown): void {
    if (this.state === 'closed') return;
    if (this.state !== 'down') this.warn(this.unavailable(cause));
    this.state = 'down';
    this.cause = cause;
    this.retryIn(this.unanswered < MAX_UNANSWERED_PROBES ? this.retryDelay : RARE_RETRY);
  }

  private shut(serverTime: number | undefined): void {
    if (serverTime !== undefined) this.clock.sync(serverTime);
    if (this.state === 'closed' || this.state === 'up') return;
    this.state = 'up';
    this.retryDelay = FIRST_RETRY;
    clearTimeout(this.retry);
    for (const listener of this.onRecovery) listener();
  }

  private retryIn(delay: number): void {
    clearTimeout(this.retry);
    this.retry = setTimeout(() => {
      this.retryDelay = Math.min(this.retryDelay * 2, SLOWEST_RETRY);
      void this.probe();
    }, delay).unref();
  }

  private unavailable(cause: unknown): CachingError {
    const reason = messageOf(cause).replace(/:\/\/\S*@/g, '://');
    return new CachingError('STORE_UNAVAILABLE', `the ${this.kind} store failed: ${reason}`, {
      cause,
    });
  }
}
