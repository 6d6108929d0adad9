import type { CacheCore } from '../../cache/cache-core.js';
import { capture } from '../../cache/pending-entries.js';
import { estimateBytes } from '../../values/index.js';
import type { Storable } from '../write-collector.js';

/** Ends the variant of an entry that holds all the values of an Observable, if it had not just one. */
export const SEQUENCE = '*';

export const MAX_VALUES = 10_000;
const MAX_BYTES = 16 * 2 ** 20;

/** The values of an Observable, each as it was when it came. Past its limits it keeps none. */
export class Recording {
  abandoned = false;
  complete = false;
  private copies: (() => unknown)[] = [];
  private bytes = 0;
  private readonly copier: CacheCore;

  constructor(caches: readonly CacheCore[]) {
    this.copier = caches.find(({ settings }) => settings.copy) ?? caches[0];
  }

  /** Gives a maker of copies of the value. */
  add(value: unknown): (() => unknown) | undefined {
    if (this.abandoned) return undefined;
    const copy = capture(this.copier, value);
    if (this.copies.length > 0) this.bytes += estimateBytes(value);
    if (copy === undefined || this.copies.push(copy) > MAX_VALUES || this.bytes > MAX_BYTES) {
      this.abandoned = true;
      this.copies = [];
    }
    return copy;
  }

  values(): unknown[] {
    return this.copies.map((copy) => copy());
  }

  last(): unknown {
    return this.copies.at(-1)?.();
  }

  /** A single value is stored as itself, so that a promise method or `Cache` can read it too. */
  storable(): Storable | undefined {
    if (this.abandoned) return undefined;
    const values = this.values();
    return values.length === 1
      ? { value: values[0], suffix: '' }
      : { value: values, suffix: SEQUENCE };
  }
}
