import { ALL_NAMES, ANY_NAME, MAX_DEPENDENCIES, logKeyOfName } from '../../backends/dependency.js';
import type { Pin, RemoteNames } from '../../backends/remote/remote-names.js';
import type { LogCheckpoint } from '../../backends/write-log.js';
import type { Dependency } from '../../format/record.js';

/** Version keys are made to last this much longer than is needed so far, since the load has yet to end. */
const HEADROOM = 1.1;

interface VersionRequest {
  readonly pin: Promise<Pin | undefined>;
  /** By the store's clock. */
  readonly until: number;
}

/**
 * The version keys of one load's names on one server. Each is fetched as soon as its name is known, beside
 * the load's own work. It then vouches for the name however many others are invalidated meanwhile.
 */
export class Pins {
  private readonly requests = new Map<string, VersionRequest>();

  constructor(
    private readonly names: RemoteNames,
    private readonly since: LogCheckpoint,
  ) {}

  /** Sees to it that the version keys last for `life` ms from now. */
  request(names: readonly string[], life: number): void {
    const { requests } = this;
    const now = this.names.link.clock.now();
    const due = names.filter((name) => (requests.get(name)?.until ?? -Infinity) < now + life);
    if (due.length === 0) return;
    const pins = Promise.all(due.map(async (name) => requests.get(name)?.pin))
      .then((earlier) => this.names.pin(due, this.since, life * HEADROOM, earlier))
      .catch(() => []);
    const until = now + life * HEADROOM;
    due.forEach((name, index) =>
      requests.set(name, { pin: pins.then((all) => all[index]), until }),
    );
  }

  /** Gives the names as dependencies of an entry of `cache`, or nothing if one has been invalidated. */
  async prove(
    cache: string,
    names: readonly string[],
    life: number,
  ): Promise<Dependency[] | undefined> {
    const { server } = this.names.link;
    if (names.length >= MAX_DEPENDENCIES) {
      const version = await this.names.pinAll(names, this.since).catch(() => undefined);
      return version === undefined ? undefined : [{ cache, logKey: ANY_NAME, version, server }];
    }
    this.request(names, life);
    const proven: Dependency[] = [];
    for (const name of names) {
      const pin = await this.requests.get(name)?.pin;
      if (pin === undefined) return undefined;
      proven.push(
        { cache, logKey: logKeyOfName(name), version: pin.version, server },
        { cache, logKey: ALL_NAMES, version: pin.epoch, server },
      );
    }
    return proven;
  }
}
