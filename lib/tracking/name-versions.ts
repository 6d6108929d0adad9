/*
 * The versions that one load has observed for its names on one server. Each is fetched as soon as its
 * name is known, beside the load's own work. The log forgets old writes, but a version that was observed
 * early vouches for its name however many others are invalidated during a slow load.
 */
import type { Server } from '../backends/remote/server.js';
import type { LogCheckpoint } from '../backends/write-log.js';
import { ALL_NAMES, ANY_NAME, type Dependency, logKeyOfName } from '../format/dependency.js';
import { MAX_DEPENDENCIES } from './limits.js';
import { observeAnyName, type ObservedVersion, observeNames } from './remote-names.js';

/** Version keys are made to last this much longer than is needed so far, since the load has yet to end. */
const HEADROOM = 1.1;

interface VersionRequest {
  readonly observed: Promise<ObservedVersion | undefined>;
  /** How long the version key will last, by the store's clock. */
  readonly until: number;
}

export class NameVersions {
  private readonly requests = new Map<string, VersionRequest>();

  constructor(
    private readonly server: Server,
    private readonly since: LogCheckpoint,
  ) {}

  /** Starts to observe the names, unless their version keys are known to last for `life` ms from now. */
  request(names: readonly string[], life: number): void {
    const { requests, server, since } = this;
    const now = server.link.clock.now();
    const due = names.filter((name) => (requests.get(name)?.until ?? -Infinity) < now + life);
    if (due.length === 0) return;
    const observing = Promise.all(due.map(async (name) => requests.get(name)?.observed))
      .then((earlier) => observeNames(server, due, since, life * HEADROOM, earlier))
      .catch(() => []);
    const until = now + life * HEADROOM;
    due.forEach((name, index) =>
      requests.set(name, { observed: observing.then((all) => all[index]), until }),
    );
  }

  /** Gives the names as dependencies of an entry of `cache`, or nothing if one has been invalidated. */
  async observe(
    cache: string,
    names: readonly string[],
    life: number,
    isWide: boolean,
  ): Promise<Dependency[] | undefined> {
    const { server, connection } = this.server.link;
    // "Any name" is a position in the log, which is of use only if all processes share that.
    if (names.length >= MAX_DEPENDENCIES || (isWide && !connection.keepsLogLocal)) {
      const version = await observeAnyName(this.server, names, this.since).catch(() => undefined);
      return version === undefined ? undefined : [{ cache, logKey: ANY_NAME, version, server }];
    }
    this.request(names, life);
    const dependencies: Dependency[] = [];
    for (const name of names) {
      const observed = await this.requests.get(name)?.observed;
      if (observed === undefined) return undefined;
      dependencies.push(
        { cache, logKey: logKeyOfName(name), version: observed.version, server },
        { cache, logKey: ALL_NAMES, version: observed.epoch, server },
      );
    }
    return dependencies;
  }
}
