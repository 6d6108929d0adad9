/* The diagnoses of one cache's methods. An entry does not know its method, so a void counts for the one that next loads its key. */
import type { Entry } from '../../backends/entry.js';
import { type ChangedDependency, nameOf } from '../../format/dependency.js';
import { hashOfName, tablesIn } from '../../format/facts.js';
import type { EntryId } from '../../keys/key.js';
import type { Clock } from '../../options/clock.js';
import type { Tracking } from '../../tracking/tracking.js';
import { quote } from '../../util/errors.js';
import { Recent } from '../../util/recent.js';
import type { CacheSettings } from '../cache-options.js';
import { type EndedLoad, MethodDiagnosis } from './method-diagnosis.js';
import { causeOf, type VoidCause } from './voids.js';

const REMEMBERED_VOIDS = 500;

export class CacheDiagnosis {
  /** By `Class.method`. */
  readonly methods = new Map<string, MethodDiagnosis>();
  private readonly loaders = new Set<MethodDiagnosis>();
  private readonly voided = new Recent<
    EntryId,
    { readonly cause: VoidCause; readonly isCounted: boolean }
  >(REMEMBERED_VOIDS);

  constructor(
    private readonly settings: CacheSettings,
    private readonly tracking: Tracking,
    private readonly clock: Clock,
    private readonly warn: (message: string) => void,
  ) {}

  of(label: string): MethodDiagnosis {
    let method = this.methods.get(label);
    if (method === undefined)
      this.methods.set(
        label,
        (method = new MethodDiagnosis(label, this.clock, this.warn, (table) =>
          this.whyWhole(label, table),
        )),
      );
    return method;
  }

  /** The name or the table that a dependency is about, if that is known. */
  nameOf(dependency: ChangedDependency): string | undefined {
    return dependency.table === undefined
      ? nameOf(dependency)
      : this.tracking.tableOf(dependency.table);
  }

  /** In memory, the entries of a cache that only one method loads are that method's, so they count at once. */
  entryVoided(id: EntryId, dependency: ChangedDependency): void {
    const cause = causeOf(dependency, this.tracking);
    const isCounted = !this.settings.store && this.loaders.size === 1;
    if (isCounted) for (const method of this.loaders) method.voided(cause);
    this.voided.set(id, { cause, isCounted });
  }

  /** `overlap` is the write that has kept the load's value from being stored. */
  loaded(
    label: string,
    load: Omit<EndedLoad, 'cause' | 'isOwnWrite'>,
    overlap: { readonly dependency: ChangedDependency; readonly isOwn: boolean } | undefined,
    isReload: boolean,
  ): void {
    const method = this.of(label);
    const earlier = this.voided.get(load.id);
    const cause = overlap && causeOf(overlap.dependency, this.tracking);
    this.loaders.add(method);
    if (earlier) this.voided.delete(load.id);
    if (earlier?.isCounted === false) method.voided(earlier.cause);
    if (cause) method.voided(cause);
    if (!isReload)
      method.loaded({
        id: load.id,
        hasKeyChanged: load.hasKeyChanged,
        keys: load.keys,
        cause: cause ?? earlier?.cause,
        isOwnWrite: overlap?.isOwn,
      });
  }

  private whyWhole(label: string, table: string): string | undefined {
    const tables = this.tracking.profiles.get(label)?.tables;
    if (tables?.has(table) || this.settings.track === 'rows') return tables?.get(table);
    return "its cache lacks track: 'rows'";
  }

  /** The likely causes of an entry that `verify` has found to be stale, and what to do. */
  whyStale(label: string, { dependencies }: Entry): string {
    const { track, store, partition, transactionAware } = this.settings;
    const hashes = new Set(
      dependencies.flatMap((each) =>
        each.facts
          ? Array.from(tablesIn(each.facts), ({ name }) => name)
          : [hashOfName(nameOf(each) ?? '')],
      ),
    );
    const unread = [...(this.tracking.profiles.get(label)?.tables.keys() ?? [])].filter(
      (name) => !hashes.has(hashOfName(name)),
    );
    if (unread.length > 0)
      return (
        `Other loads of the method have read ${unread.slice(0, 5).map(quote).join(', ')}, and this one has not, as when the app keeps such data in a ` +
        'field of its own. Name that in "dependsOn", and remove the field or clear it at each write.'
      );
    const causes = track
      ? [
          'another program has written its data, which takes the feed or invalidate()',
          'it uses what tracking does not see, such as an identity map or the time',
        ]
      : [
          'no eviction has its key, which "track" and a source in "changes" would make needless',
          'a @CachePut returns less than this method does',
          partition && 'the eviction has run in another partition',
          !transactionAware &&
            'the eviction has come before its commit, since the cache is not "transactionAware"',
        ];
    return `The likely causes: ${[...causes, !store && 'another replica has written, and the cache is in memory'].filter(Boolean).join('; ')}.`;
  }
}
