import type { Pending } from '../../transactions/transaction.js';

/** The names that one transaction has invalidated. */
export class PendingNames implements Pending {
  readonly names = new Set<string>();

  /** `alert` hears when the first comes, with 1, and when they go, with -1. */
  constructor(private readonly alert: (change: number) => void) {}

  add(names: Iterable<string>): void {
    const wasEmpty = this.names.size === 0;
    for (const name of names) this.names.add(name);
    if (wasEmpty && this.names.size > 0) this.alert(1);
  }

  absorb(savepoint: PendingNames): void {
    this.add(savepoint.names);
  }

  /** It holds no loads. */
  disownRunning(): void {}

  /** It holds nothing else. */
  keepOnlyEvictions(): void {}

  discard(): void {
    if (this.names.size > 0) this.alert(-1);
    this.names.clear();
  }
}
