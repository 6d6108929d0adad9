// Imported, so that fake timers, which replace `process.nextTick`, do not stall the cache.
import { nextTick } from 'node:process';
import { CachingError } from '../../errors.js';

/** The weight of one batch: small enough for a server to answer well within a timeout. */
const BATCH_WEIGHT = 500;
const MAX_QUEUED_BATCHES = 1_000;

class Batch<I, O> {
  readonly items: I[] = [];
  weight = 0;
  settle!: (results: Promise<O[]>) => void;
  readonly results = new Promise<O[]>((resolve) => (this.settle = resolve));
}

/** Gathers the operations of one tick into batches, and keeps only a few of those in flight. */
export class Batcher<I, O> {
  private readonly queue: Batch<I, O>[] = [];
  private inFlight = 0;
  private scheduled = false;

  constructor(
    private readonly send: (items: I[]) => Promise<O[]>,
    private readonly concurrency: number,
  ) {}

  /** The items go out together, in one batch. */
  add(items: readonly I[], weight = 1): Promise<O[]> {
    let batch = this.queue.at(-1);
    if (batch === undefined || batch.weight + weight > BATCH_WEIGHT) {
      if (this.queue.length >= MAX_QUEUED_BATCHES) {
        return Promise.reject(
          new CachingError('STORE_UNAVAILABLE', 'too many operations are waiting for the store.'),
        );
      }
      this.queue.push((batch = new Batch()));
    }
    const start = batch.items.length;
    batch.items.push(...items);
    batch.weight += weight;
    this.schedule();
    return batch.results.then((results) => results.slice(start, start + items.length));
  }

  private schedule(): void {
    if (this.scheduled || this.queue.length === 0) return;
    this.scheduled = true;
    nextTick(this.flush);
  }

  private readonly flush = (): void => {
    this.scheduled = false;
    for (const batch of this.queue.splice(0, this.concurrency - this.inFlight)) {
      this.inFlight++;
      const results = this.send(batch.items);
      results.then(this.landed, this.landed);
      batch.settle(results);
    }
  };

  private readonly landed = (): void => {
    this.inFlight--;
    this.schedule();
  };
}
