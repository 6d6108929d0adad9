import { ALL_NAMES, ANY_NAME, MAX_DEPENDENCIES, nameSubject } from '../../backends/dependency.js';
import type { Pin, SharedNames } from '../../backends/remote/remote-names.js';
import type { JournalCheckpoint } from '../../backends/write-log.js';
import type { Dependency } from '../../format/record.js';

/** Markers are made to last this much longer than is needed so far, since the load has yet to end. */
const HEADROOM = 1.1;

interface Request {
  readonly pin: Promise<Pin | undefined>;
  /** By the store's clock. */
  readonly until: number;
}

/**
 * The markers of one load's names on one server. Each is fetched as soon as its name is known, beside
 * the load's own work. It then vouches for the name however many others are invalidated meanwhile.
 */
export class Pins {
  private readonly requests = new Map<string, Request>();

  constructor(
    private readonly names: SharedNames,
    private readonly since: JournalCheckpoint,
  ) {}

  /** Sees to it that the markers last for `life` ms from now. */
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
      const token = await this.names.pinAll(names, this.since).catch(() => undefined);
      return token === undefined ? undefined : [{ cache, subject: ANY_NAME, token, server }];
    }
    this.request(names, life);
    const proven: Dependency[] = [];
    for (const name of names) {
      const pin = await this.requests.get(name)?.pin;
      if (pin === undefined) return undefined;
      proven.push(
        { cache, subject: nameSubject(name), token: pin.token, server },
        { cache, subject: ALL_NAMES, token: pin.epoch, server },
      );
    }
    return proven;
  }
}
