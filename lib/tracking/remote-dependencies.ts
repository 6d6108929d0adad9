/*
 * Checks the dependencies of entries on a store. There, a dependency is a key and the version that the
 * load observed in it: a version key, or an inner entry's own record. Whoever reads the outer entry reads
 * those keys too, and compares. So a writer need not know of dependents, and may even be of a release
 * that has none.
 *
 * An inner entry in memory has no key on a server. Such a dependency names this process in place of a
 * server, and is checked against this process's log. To any other process, the outer entry is a miss.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Validity, VersionChecker, VersionReads } from '../backends/backend-context.js';
import type { FollowedFacts } from '../backends/remote/fact-log.js';
import { PROMPT_WRITE } from '../backends/remote/remote-writer.js';
import type { Server } from '../backends/remote/server.js';
import type { Stores } from '../backends/stores.js';
import {
  type ChangedDependency,
  type Dependency,
  idWithin,
  isAboutNames,
  ROWS,
} from '../format/dependency.js';
import type { Facts } from '../format/facts.js';
import type { CacheStore } from '../stores/cache-store.js';
import { uniqueId } from '../util/unique-id.js';
import { coarser } from './limits.js';
import type { LocalDependencies } from './local-dependencies.js';
import { readNameVersion } from './remote-names.js';

/** In place of a version, when its server has failed or is not known here. */
const UNKNOWN = -1;

const addressOf = ({ server, cache, logKey }: Dependency): string =>
  `${server} ${idWithin(cache, logKey)}`;

export class RemoteDependencies implements VersionChecker {
  private readonly thisProcess = `@${uniqueId()}`;
  private hasBoundAny = false;

  constructor(
    private readonly local: LocalDependencies,
    private readonly stores: Stores,
    private readonly store: CacheStore,
  ) {}

  /** Makes a local dependency one that can be stored. Its version is one more than the local log's position. */
  bindToProcess({ cache, logKey, facts }: Dependency): Dependency {
    // Such an entry asks the log at every hit, for as long as it lives, so the history is never released.
    if (!this.hasBoundAny) this.local.keepHistory();
    this.hasBoundAny = true;
    return { cache, logKey, version: this.local.sequence + 1, server: this.thisProcess, facts };
  }

  prefetch(list: readonly Dependency[]): VersionReads {
    const reads: VersionReads = new Map();
    for (const dependency of list) void this.readOnce(dependency, reads);
    return reads;
  }

  async check(list: readonly Dependency[], reads: VersionReads = new Map()): Promise<Validity> {
    const found = await Promise.all(list.map((each) => this.readOnce(each, reads)));
    let isKnown = true;
    for (const [index, each] of list.entries()) {
      const now =
        each.server === this.thisProcess
          ? (this.local.changedSince([each], each.version - 1) ?? each.version)
          : found[index];
      if (now === UNKNOWN) isKnown = false;
      else if (now !== each.version)
        return { kind: 'changed', dependency: typeof now === 'number' ? each : now };
    }
    return { kind: isKnown ? 'unchanged' : 'unknown' };
  }

  /** Gives a few dependencies that change whenever any of these does, or nothing if one has changed already. */
  async coarsen(list: readonly Dependency[]): Promise<Dependency[] | undefined> {
    const wide = list.map((each) => ({ ...each, logKey: coarser(each), facts: undefined }));
    const coarse = await Promise.all(
      [...new Map(wide.map((each) => [addressOf(each), each])).values()].map(async (each) => {
        if (each.server === this.thisProcess) return this.bindToProcess(each);
        const version = await this.read(each);
        // A write that is in the log already may have yet to remove its keys.
        if (this.serverOf(each)?.link.runsGroups === false) await sleep(PROMPT_WRITE);
        return { ...each, version };
      }),
    );
    const isValid =
      coarse.every(({ version }) => version > 0) && (await this.check(list)).kind === 'unchanged';
    return isValid ? coarse : undefined;
  }

  private readOnce(
    dependency: Dependency,
    reads: VersionReads,
  ): Promise<number | ChangedDependency> {
    if (dependency.facts) return this.readRows(dependency, dependency.facts, reads);
    const address = addressOf(dependency);
    if (!reads.has(address)) reads.set(address, this.read(dependency));
    return reads.get(address) as Promise<number>;
  }

  /** Rows keep their version for as long as the fact log has none of their facts after it. */
  private async readRows(
    dependency: Dependency,
    facts: Facts,
    reads: VersionReads,
  ): Promise<number | ChangedDependency> {
    const { version, logKey } = dependency;
    const address = addressOf({ ...dependency, logKey: ROWS });
    if (!reads.has(address))
      reads.set(
        address,
        Promise.resolve(
          this.serverOf(dependency)
            ?.facts?.read()
            .catch(() => undefined),
        ),
      );
    const followed = (await reads.get(address)) as FollowedFacts | undefined;
    if (followed === undefined) return UNKNOWN;
    const { logId, table } = followed;
    if (logKey !== ROWS + logId) return 0;
    // On a cluster, the entry may have been stored after the log was read.
    if (version - 1 > table.position) return UNKNOWN;
    const write = table.writeSince(facts, version - 1);
    return write ? { ...dependency, ...write } : version;
  }

  private read(dependency: Dependency): Promise<number> {
    const server = this.serverOf(dependency);
    if (server === undefined) return Promise.resolve(UNKNOWN);
    const reading = isAboutNames(dependency)
      ? readNameVersion(server, dependency)
      : server.versionOf(dependency.cache, dependency.logKey);
    return reading.catch(() => UNKNOWN);
  }

  /** A cache that this app has not made is looked for on the store of the entry that depends on it. */
  private serverOf({ cache, server }: Dependency): Server | undefined {
    const store = this.stores.storeOf(cache) ?? this.store;
    return this.stores.open(store).find(({ link }) => link.server === server);
  }
}
