import type { EntryId } from '../../keys/key.js';
import type { Batch } from './connection/batcher.js';
import type { Link } from './connection/link.js';
import type { Records } from './records.js';

/** Keys that are read together. */
export type KeyReads = Pick<Batch<string, Buffer | undefined>, 'add' | 'placeOf' | 'results'>;

/** In place of a batch, for keys that lie on different servers. */
export class Scattered implements KeyReads {
  private readonly reads: Promise<Buffer | undefined>[] = [];

  constructor(
    private readonly link: Link,
    private readonly entryWeight: number,
  ) {}

  get results(): Promise<(Buffer | undefined)[]> {
    return Promise.all(this.reads);
  }

  add(key: string): number {
    return this.reads.push(this.link.get(key, this.entryWeight)) - 1;
  }

  placeOf(key: string): number {
    return this.reads.push(this.link.get(key, 0)) - 1;
  }
}

/** What a round has brought. */
export interface Landing {
  readonly values: readonly (Buffer | undefined)[];
  readonly epoch: number;
  readonly now: number;
}

/** The lookups of one cache that travel together. They share one reading of the clear version key and of the clock. */
export class ReadBatch {
  private readonly places = new Map<EntryId, number>();
  private readonly losses: number;
  private landing?: Promise<Landing>;

  constructor(
    private readonly records: Records,
    readonly reads: KeyReads,
    private readonly ended: () => void,
  ) {
    this.losses = records.link.losses;
  }

  /** By its id, which is faster to look up than its key. */
  placeOfEntry(id: EntryId, key: string): number {
    let place = this.places.get(id);
    if (place === undefined) this.places.set(id, (place = this.reads.add(key)));
    return place;
  }

  /** Ask for it once the keys are in. */
  get landed(): Promise<Landing> {
    return (this.landing ??= this.land());
  }

  private async land(): Promise<Landing> {
    const { link, keys, versionKeys } = this.records;
    const clearPlace = this.reads.placeOf(keys.clear);
    try {
      const values = await this.reads.results;
      link.assertNoLossSince(this.losses);
      return { values, epoch: versionKeys.sawClear(values[clearPlace]), now: link.clock.now() };
    } finally {
      this.ended();
    }
  }
}
