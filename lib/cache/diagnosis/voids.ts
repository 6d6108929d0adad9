/* What has voided the entries of one method, in the words of reports. */
import { type ChangedDependency, isAboutNames, nameOf } from '../../format/dependency.js';
import { hashOfName, WRITE_KINDS } from '../../format/facts.js';
import { CLEAR, tagOf } from '../../format/log-keys.js';
import type { Tracking } from '../../tracking/tracking.js';

/** One cause of voided entries. */
export interface VoidReport {
  /** It is `any` for an entry that depended on every name, or whose cause is too old to be remembered. */
  kind: 'table' | 'name' | 'cache' | 'any';
  name?: string;
  /** Such as `update`, `insert or delete`, `invalidation` or `clear`. It is `write` if the kind is not known. */
  write: string;
  /** The entries that were voided, and the loads that the write overlapped. */
  count: number;
  /** Milliseconds since 1970. */
  lastAt: number;
}

/** A table's name is looked up late, since an entry of another process may be voided before this one has read the table. */
export interface VoidCause {
  /** Tells the table, name or cache from others, and `id` the kind of write too. */
  readonly source: string;
  readonly id: string;
  readonly describe: () => Pick<VoidReport, 'kind' | 'name' | 'write'>;
}

const MAX_CAUSES = 20;

/** @internal */
export function causeOf(dependency: ChangedDependency, tracking: Tracking): VoidCause {
  const { cache, logKey, table } = dependency;
  if (!isAboutNames(dependency)) {
    const write =
      logKey === CLEAR ? 'clear' : tagOf(logKey) === undefined ? 'put or eviction' : 'tag eviction';
    return {
      source: `cache ${cache}`,
      id: `cache ${cache}\0${write}`,
      describe: () => ({ kind: 'cache', name: cache, write }),
    };
  }
  const name = nameOf(dependency);
  const hash = name === undefined ? table : hashOfName(name);
  // The last write of this process need not be the one that a store has told of.
  const kinds =
    name === undefined || dependency.version !== 0
      ? (dependency.kinds ?? 0)
      : tracking.local.kindsOf(name);
  return {
    source: `name ${hash}`,
    id: `name ${hash}\0${kinds}`,
    describe() {
      const known = hash === undefined ? undefined : tracking.tableOf(hash);
      const write = Object.entries(WRITE_KINDS)
        .flatMap(([word, bit]) => (kinds & bit ? [word] : []))
        .join(' or ');
      if (known !== undefined || kinds !== 0)
        return { kind: 'table', name: known ?? name, write: write || 'write' };
      return name === undefined
        ? { kind: 'any', write: 'write' }
        : { kind: 'name', name, write: 'invalidation' };
    },
  };
}

/** @internal */
export class Voids {
  /** The least recent comes first. */
  private readonly causes = new Map<
    string,
    { readonly cause: VoidCause; readonly count: number; readonly lastAt: number }
  >();

  add(cause: VoidCause, now: number): void {
    const { causes } = this;
    const count = (causes.get(cause.id)?.count ?? 0) + 1;
    causes.delete(cause.id);
    if (causes.size >= MAX_CAUSES) causes.delete(causes.keys().next().value as string);
    causes.set(cause.id, { cause, count, lastAt: now });
  }

  /** The most recent comes first. */
  report(): VoidReport[] {
    return Array.from(this.causes.values(), ({ cause, count, lastAt }) => ({
      ...cause.describe(),
      count,
      lastAt,
    })).reverse();
  }
}
