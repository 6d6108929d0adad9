/*
 * Times at which a dependency cannot be relied on, although no write to it is known. An entry that has
 * such a dependency is neither used nor stored meanwhile.
 *
 * - `doubted`: a write may go unheard, as while a feed is disconnected.
 * - `uncommitted`: the calling code may be in a transaction that has written it, or that has a snapshot of it.
 *   The code must read what its transaction sees, and what it loads must reach nobody else.
 */
import { type Dependency, isAboutNames } from '../format/dependency.js';
import { WriteSet } from '../format/write-set.js';
import type { Invalidator, InvalidatorParts } from './invalidator.js';

interface Suspension {
  readonly names: WriteSet | 'all';
  readonly appliesToCaller: (() => boolean) | undefined;
}

function appliesTo(suspensions: ReadonlySet<Suspension>, list?: readonly Dependency[]): boolean {
  if (suspensions.size === 0) return false;
  for (const { names, appliesToCaller } of suspensions) {
    if (appliesToCaller?.() === false) continue;
    if (list?.some((each) => (names === 'all' ? isAboutNames(each) : names.voids(each))) ?? true)
      return true;
  }
  return false;
}

export class Suspensions {
  private readonly doubted = new Set<Suspension>();
  private readonly uncommitted = new Set<Suspension>();

  constructor(
    private readonly invalidator: Invalidator,
    private readonly parts: Pick<InvalidatorParts, 'transactionManager' | 'caches'>,
  ) {}

  /** Whether any dependency may be suspended for the calling code. */
  get mayApply(): boolean {
    return (
      appliesTo(this.doubted) ||
      appliesTo(this.uncommitted) ||
      this.parts.transactionManager.current() !== undefined
    );
  }

  /** Suspends the names until the result is called. A `WriteSet` may grow meanwhile. */
  suspend(
    names: readonly string[] | WriteSet | 'all',
    why: 'doubted' | 'uncommitted',
    appliesToCaller?: () => boolean,
  ): () => void {
    const suspension = { names: names === 'all' ? names : WriteSet.of(names), appliesToCaller };
    this[why].add(suspension);
    return () => void this[why].delete(suspension);
  }

  isDoubted(list: readonly Dependency[]): boolean {
    return appliesTo(this.doubted, list);
  }

  isUncommitted(list: readonly Dependency[]): boolean {
    if (list.length === 0) return false;
    if (appliesTo(this.uncommitted, list)) return true;
    const { transactionManager, caches } = this.parts;
    const transaction = transactionManager.current();
    if (transaction === undefined) return false;
    const pending = transaction.allPendingOf(this.invalidator);
    return list.some((each) =>
      isAboutNames(each)
        ? pending.some(({ written }) => written.voids(each))
        : caches.get(each.cache)?.isPending(transaction, each.logKey),
    );
  }
}
