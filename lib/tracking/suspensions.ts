/*
 * Times at which a dependency cannot be relied on, although no write to it is known. An entry that has
 * such a dependency is neither used nor stored meanwhile.
 *
 * - `doubted`: a write may go unheard, as while a feed is disconnected.
 * - `uncommitted`: the calling code may be in a transaction that has written it. The code must read
 *   its own write, and what it loads must reach nobody else.
 */
import { ANY_NAME, type Dependency, isAboutNames, nameOf } from '../format/dependency.js';
import type { Invalidator, InvalidatorParts } from './invalidator.js';

type NameSet = Pick<ReadonlySet<string>, 'has' | 'size'>;

function isOnAny(dependency: Dependency, names: NameSet): boolean {
  const name = nameOf(dependency);
  return name === undefined ? dependency.logKey === ANY_NAME && names.size > 0 : names.has(name);
}

/** A set of names in which several holders may have the same name. */
class HeldNames {
  private readonly counts = new Map<string, number>();
  private holdersOfAll = 0;

  get isEmpty(): boolean {
    return this.holdersOfAll === 0 && this.counts.size === 0;
  }

  /** Gives the function that releases the names. */
  hold(names: readonly string[] | 'all'): () => void {
    const { counts } = this;
    if (names === 'all') {
      this.holdersOfAll++;
      return () => void this.holdersOfAll--;
    }
    for (const name of names) counts.set(name, (counts.get(name) ?? 0) + 1);
    return () => {
      for (const name of names) {
        const rest = (counts.get(name) as number) - 1;
        if (rest > 0) counts.set(name, rest);
        else counts.delete(name);
      }
    };
  }

  includesAnyOf(list: readonly Dependency[]): boolean {
    if (this.holdersOfAll > 0) return list.some(isAboutNames);
    return this.counts.size > 0 && list.some((each) => isOnAny(each, this.counts));
  }
}

export class Suspensions {
  private readonly doubted = new HeldNames();
  private readonly uncommitted = new HeldNames();

  constructor(
    private readonly invalidator: Invalidator,
    private readonly parts: Pick<InvalidatorParts, 'transactionManager' | 'caches'>,
  ) {}

  /** Whether any dependency may be suspended for the calling code. */
  get mayApply(): boolean {
    const { doubted, uncommitted, parts } = this;
    return (
      !doubted.isEmpty || !uncommitted.isEmpty || parts.transactionManager.current() !== undefined
    );
  }

  /** Suspends the names for the whole process, until the result is called. */
  suspend(names: readonly string[] | 'all', why: 'doubted' | 'uncommitted'): () => void {
    return this[why].hold(names);
  }

  isDoubted(list: readonly Dependency[]): boolean {
    return this.doubted.includesAnyOf(list);
  }

  isUncommitted(list: readonly Dependency[]): boolean {
    if (list.length === 0) return false;
    if (this.uncommitted.includesAnyOf(list)) return true;
    const { transactionManager, caches } = this.parts;
    const transaction = transactionManager.current();
    if (transaction === undefined) return false;
    const pending = transaction.allPendingOf(this.invalidator);
    return list.some((each) =>
      isAboutNames(each)
        ? pending.some(({ names }) => isOnAny(each, names))
        : caches.get(each.cache)?.isPending(transaction, each.logKey),
    );
  }
}
