/*
 * On a store, a dependency is a key and the version that it held: a version key, or an inner entry's own record.
 * Whoever reads the outer entry reads those keys too. So a writer need not know of dependents, and may
 * even be of a release that has none.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Dependency } from '../../format/record.js';
import type { EntryId } from '../../keys/key.js';
import { coarser, idWithin } from '../dependency.js';
import type { Dependents } from '../dependents.js';
import { uniqueId } from '../leases.js';
import type { Link } from './connection/link.js';
import { PROMPT_WRITE } from './remote-writer.js';

/** The versions that are being read for one call. */
export type Readings = Map<string, Promise<number>>;

/** What a key holds when its store has failed. */
const UNKNOWN = -1;

/** Reads a dependency's version, on the server that has it. */
export interface VersionSource {
  readonly link: Link;
  versionOf(logKey: EntryId): Promise<number>;
}

const placeOf = ({ server, cache, logKey }: Dependency): string =>
  `${server} ${idWithin(cache, logKey)}`;

/** Checks the dependencies of one store's entries, wherever they are. */
export class RemoteDependencies {
  /** Stands for the server in a dependency that only this app can check. Its version is then a count. */
  private readonly home = `@${uniqueId()}`;

  constructor(
    private readonly dependents: Dependents,
    private readonly sourceOf: (dependency: Dependency) => VersionSource | undefined,
  ) {}

  /** Makes a local dependency one that can be stored. */
  bind({ cache, logKey }: Dependency, count: number): Dependency {
    return { cache, logKey, version: count + 1, server: this.home };
  }

  /** Starts reading, so that the keys travel with whatever else this tick reads. It never rejects. */
  read(dependency: Dependency, readings: Readings): Promise<number> {
    const place = placeOf(dependency);
    let reading = readings.get(place);
    if (reading === undefined) readings.set(place, (reading = this.versionOf(dependency)));
    return reading;
  }

  /** Gives whether they all stand, or the first that has changed. */
  async check(
    list: readonly Dependency[],
    readings: Readings = new Map(),
  ): Promise<boolean | Dependency> {
    const versions = await Promise.all(list.map((each) => this.read(each, readings)));
    const changed = list.find((each, index) =>
      each.server === this.home
        ? !this.dependents.isUnchangedSince([each], each.version - 1)
        : versions[index] !== each.version && versions[index] !== UNKNOWN,
    );
    return (
      changed ??
      list.every((each, index) => each.server === this.home || versions[index] !== UNKNOWN)
    );
  }

  /** Gives a few that change whenever any of these does, or nothing if one has changed already. */
  async coarsen(list: readonly Dependency[]): Promise<Dependency[] | undefined> {
    const wide = list.map((each) => ({ ...each, logKey: coarser(each) }));
    const coarse = await Promise.all(
      [...new Map(wide.map((each) => [placeOf(each), each])).values()].map(async (each) => {
        if (each.server === this.home) return this.bind(each, this.dependents.sequence);
        const version = await this.versionOf(each);
        // A write that is counted already may have yet to remove its keys.
        if (this.sourceOf(each)?.link.runsGroups === false) await sleep(PROMPT_WRITE);
        return { ...each, version };
      }),
    );
    return coarse.every(({ version }) => version > 0) && (await this.check(list)) === true
      ? coarse
      : undefined;
  }

  private versionOf(dependency: Dependency): Promise<number> {
    const reading = this.sourceOf(dependency)?.versionOf(dependency.logKey);
    return reading?.catch(() => UNKNOWN) ?? Promise.resolve(UNKNOWN);
  }
}
