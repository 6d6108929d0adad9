/*
 * The way to one server, or to one shard of a cluster: a batcher for each kind of operation, behind
 * one circuit breaker. After an interruption, no read is given out until the loss detectors have
 * found the server whole.
 */
import type {
  Group,
  GroupReply,
  StoreConnection,
  Swap,
  Voided,
  Voiding,
} from '../../../stores/cache-store.js';
import { Batcher, BATCHES_IN_FLIGHT, FIRST_WEIGHT, weightOf } from './batcher.js';
import type { Breaker } from './breaker.js';
import type { LossDetector } from './loss-detector.js';

export class Line {
  readonly reads: Batcher<string, Buffer | undefined>;
  private readonly writes: Batcher<Swap, boolean>;
  /** Deletions go apart from other writes, since a batch fails whole and a full store refuses only values. */
  private readonly deletions: Batcher<Swap, boolean>;
  readonly groups: Batcher<Group, GroupReply>;
  readonly lossDetectors = new Set<LossDetector>();
  /** Set from an interruption until the loss detectors have been asked. */
  private inDoubt = false;
  private interruptions = 0;
  private verifying?: Promise<void>;

  /**
   * `ofShard` is the loss detector of a shard, which follows each write that must not be lost. A shard
   * needs its own, since the caches' write logs lie on other shards.
   */
  constructor(
    private readonly connection: StoreConnection,
    readonly breaker: Breaker,
    private readonly ofShard?: LossDetector,
  ) {
    if (ofShard) this.lossDetectors.add(ofShard);
    this.reads = new Batcher(
      (keys) => this.read(() => connection.get(keys)),
      BATCHES_IN_FLIGHT,
      FIRST_WEIGHT,
    );
    const swap = (swaps: Swap[]): Promise<boolean[]> => {
      const held = breaker.call(() => connection.swap(swaps));
      return swaps.every(({ expected }) => expected !== undefined)
        ? held
        : this.withLossCheck(held);
    };
    this.writes = new Batcher(swap, BATCHES_IN_FLIGHT, FIRST_WEIGHT);
    this.deletions = new Batcher(swap, BATCHES_IN_FLIGHT);
    const run = (groups: Group[]): Promise<GroupReply[]> =>
      breaker.call(() => (connection as Required<StoreConnection>).run(groups));
    this.groups = new Batcher(run, BATCHES_IN_FLIGHT, FIRST_WEIGHT);
  }

  /** Runs an operation that reads entries. */
  read<T>(operation: () => Promise<T>): Promise<T> {
    return this.breaker
      .call(operation)
      .then((values) => (this.inDoubt ? this.verify().then(() => values) : values));
  }

  swap(swap: Swap): Promise<boolean> {
    return (swap.value === null ? this.deletions : this.writes).add(swap, weightOf(swap.value));
  }

  logAndDelete(voiding: Voiding): Promise<Voided | undefined> {
    const connection = this.connection as Required<StoreConnection>;
    return this.withLossCheck(this.breaker.call(() => connection.logAndDelete(voiding)));
  }

  interrupted(): void {
    this.interruptions++;
    for (const lossDetector of this.lossDetectors) {
      lossDetector.interrupted();
      if (lossDetector.known) this.inDoubt = true;
    }
  }

  /** Finds out whether the server went back in time, if that is in doubt. */
  async verify(): Promise<void> {
    while (this.inDoubt) await (this.verifying ??= this.askLossDetectors());
  }

  private withLossCheck<T>(write: Promise<T>): Promise<T> {
    const { ofShard } = this;
    return ofShard ? Promise.all([write, ofShard.ask(true)]).then(([result]) => result) : write;
  }

  private async askLossDetectors(): Promise<void> {
    const { interruptions } = this;
    try {
      await Promise.all(
        [...this.lossDetectors]
          .filter(({ known }) => known)
          .map((lossDetector) => lossDetector.ask(false)),
      );
      this.inDoubt = interruptions !== this.interruptions;
    } finally {
      this.verifying = undefined;
    }
  }
}
