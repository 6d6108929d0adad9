// Imported, so that fake timers, which replace `process.nextTick`, do not stall the cache.
import { nextTick } from 'node:process';
import { CachingError } from '../../../util/errors.js';

/** The weight of one batch: small enough for a server to answer well within a timeout. */
export const BATCH_WEIGHT = 500;
/** A burst begins with a batch this small, which leaves at once, so that the server works while the rest is prepared. */
export const FIRST_WEIGHT = 32;
export const BATCHES_IN_FLIGHT = 8;
const MAX_QUEUED_ITEMS = 500_000;

/** What it weighs to write these bytes. A batch holds about a megabyte. */
export function weightOf(bytes: Buffer | null | undefined): number {
  return 1 + (bytes?.length ?? 0) / 2048;
}

export class Batch<I, O> {
  readonly items: I[] = [];
  weight = 0;
  resolve!: (results: O[]) => void;
  reject!: (error: unknown) => void;
  readonly results = new Promise<O[]>((resolve, reject) => {
    this.resolve = resolve;
    this.reject = reject;
  });
  private places?: Map<unknown, number>;

  /** Adds an item, and gives its index. */
  add(item: I): number {
    return this.items.push(item) - 1;
  }

  /** The index of an item, which is added unless one of that name is there. */
  placeOf(item: I, name: unknown = item): number {
    let place = (this.places ??= new Map<unknown, number>()).get(name);
    if (place === undefined) this.places.set(name, (place = this.add(item)));
    return place;
  }
}

/** Gathers the operations of one tick into batches, and keeps only a few of those in flight. */
export class Batcher<I, O> {
  private readonly queue: Batch<I, O>[] = [];
  /** How many items wait in the queue, without those of its last batch. */
  private queuedItems = 0;
  private inFlight = 0;
  private scheduled = false;

  constructor(
    private readonly send: (items: I[]) => Promise<O[]>,
    private readonly concurrency: number,
    private readonly firstWeight = Infinity,
  ) {}

  add(item: I, weight = 1): Promise<O> {
    const batch = this.open(weight);
    const index = batch.add(item);
    return batch.results.then((results) => results[index]);
  }

  /** The batch that has room for this weight. Items may be pushed to it until the next call. */
  open(weight: number): Batch<I, O> {
    const isFirst = this.inFlight === 0 && this.queue.length === 1;
    if (isFirst && this.queue[0].weight + weight > this.firstWeight) this.sendEarly();
    let batch = this.queue.at(-1);
    if (batch === undefined || batch.weight + weight > BATCH_WEIGHT) {
      const queued = this.queuedItems + (batch?.items.length ?? 0);
      batch = new Batch();
      if (queued < MAX_QUEUED_ITEMS) {
        this.queuedItems = queued;
        this.queue.push(batch);
      } else {
        batch.reject(
          new CachingError('STORE_UNAVAILABLE', 'too many operations are waiting for the store.'),
        );
      }
    }
    batch.weight += weight;
    this.schedule();
    return batch;
  }

  private schedule(): void {
    if (this.scheduled || this.queue.length === 0) return;
    this.scheduled = true;
    nextTick(this.flush);
  }

  private readonly flush = (): void => {
    this.scheduled = false;
    for (const batch of this.queue.splice(0, this.concurrency - this.inFlight)) {
      this.queuedItems = this.queue.length === 0 ? 0 : this.queuedItems - batch.items.length;
      this.follow(batch, this.send(batch.items));
    }
  };

  /** The answer is held until a later tick, however fast the store, since claims are shared for the length of one. */
  private sendEarly(): void {
    const batch = this.queue.pop() as Batch<I, O>;
    const tick = new Promise<void>((resolve) => nextTick(resolve));
    this.follow(
      batch,
      this.send(batch.items).finally(() => tick),
    );
  }

  private follow(batch: Batch<I, O>, answer: Promise<O[]>): void {
    this.inFlight++;
    answer.then(
      (results) => (this.landed(), batch.resolve(results)),
      (error) => (this.landed(), batch.reject(error)),
    );
  }

  private landed(): void {
    this.inFlight--;
    this.schedule();
  }
}
