import type { Group, GroupReply, StoreConnection, Swap } from '../../stores/cache-store.js';
import { Batcher, BATCHES_IN_FLIGHT, FIRST_WEIGHT, weightOf } from './batcher.js';
import type { Breaker } from './breaker.js';
import type { Witness } from './witness.js';

/** As `FIRST_WEIGHT`, with room for a page of ids. */
const FIRST_READS = 32;

/** The batches to one server, or to one shard of a cluster. */
export class Line {
  readonly reads: Batcher<string, Buffer | undefined>;
  private readonly writes: Batcher<Swap, boolean>;
  /** Apart from the writes, since a batch fails whole and a full store refuses only those. */
  private readonly deletions: Batcher<Swap, boolean>;
  readonly groups: Batcher<Group, GroupReply>;
  readonly witnesses = new Set<Witness>();
  /** Until the witnesses have been asked, no read is trusted. */
  private inDoubt = false;
  private interruptions = 0;
  private verifying?: Promise<void>;

  /** `stamped` hears of each write that must not be lost. A shard has one, as journals lie on other shards. */
  constructor(
    connection: StoreConnection,
    readonly breaker: Breaker,
    stamped?: Witness,
  ) {
    if (stamped) this.witnesses.add(stamped);
    this.reads = new Batcher(
      (keys) => this.read(() => connection.get(keys)),
      BATCHES_IN_FLIGHT,
      FIRST_READS,
    );
    const swap = (swaps: Swap[]): Promise<boolean[]> => {
      const held = breaker.call(() => connection.swap(swaps));
      if (!stamped || swaps.every(({ expected }) => expected !== undefined)) return held;
      return Promise.all([held, stamped.ask(true)]).then(([results]) => results);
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

  interrupted(): void {
    this.interruptions++;
    for (const witness of this.witnesses) {
      witness.interrupted();
      if (witness.known) this.inDoubt = true;
    }
  }

  /** Finds out whether the server went back in time, if that is in doubt. */
  async verify(): Promise<void> {
    while (this.inDoubt) await (this.verifying ??= this.askWitnesses());
  }

  private async askWitnesses(): Promise<void> {
    const { interruptions } = this;
    try {
      await Promise.all(
        [...this.witnesses].filter(({ known }) => known).map((witness) => witness.ask(false)),
      );
      this.inDoubt = interruptions !== this.interruptions;
    } finally {
      this.verifying = undefined;
    }
  }
}
