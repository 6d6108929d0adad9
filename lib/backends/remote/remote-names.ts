import type { EntryId } from '../../keys/key.js';
import { ALL_NAMES, ANY_WRITE, local, nameOf } from '../dependency.js';
import { Changes } from '../write-batch.js';
import { CLEAR, type JournalCheckpoint, type Reading, tagSubject } from '../write-log.js';
import type { Link } from './connection/link.js';
import type { OutageRegion } from './outage-backend.js';
import type { Source } from './remote-dependencies.js';
import { tokenOfJournal } from './versions.js';

/*
 * The names on one server. They are the tags of a cache that has no name and no entries, so they have
 * markers and a journal, and their writes are replayed after an outage, like any others.
 */

/** A name's marker, which was not deleted between a checkpoint and the moment it was read. */
export interface Pin {
  readonly token: number;
  readonly epoch: number;
}

export class SharedNames implements Source {
  readonly link: Link;

  constructor(private readonly region: OutageRegion) {
    this.link = region.shared.link;
  }

  invalidate(names: readonly string[]): Promise<unknown> {
    return this.region.write(new Changes().evictTags(names));
  }

  /** Gives nothing if the store fails. */
  position(): Promise<JournalCheckpoint | undefined> {
    return this.region.position().catch(() => undefined);
  }

  tokenOf(subject: EntryId): Promise<number> {
    const name = nameOf(local('', subject));
    if (name !== undefined) return this.region.tokenOf(tagSubject(name));
    return this.region.tokenOf(subject === ALL_NAMES ? CLEAR : ANY_WRITE);
  }

  /**
   * Makes the markers last for `life` ms, and gives those of the names that were not invalidated since.
   * The markers come first: a write that the journal does not show yet will delete them.
   */
  async pin(
    names: readonly string[],
    since: JournalCheckpoint,
    life: number,
    earlier: readonly (Pin | undefined)[],
  ): Promise<(Pin | undefined)[]> {
    const { markers, journal } = this.region.shared.records;
    await this.region.replayed();
    const until = this.link.clock.now() + life;
    const [epoch] = await Promise.all([
      markers.epoch(),
      ...names.map((name) => markers.read(name)),
    ]);
    const read = [CLEAR, ...names.map(tagSubject)];
    let tokens = markers.guess(names, epoch, until);
    let result = tokens && (await journal.run({ since, read, swaps: tokens.swaps ?? [] }));
    if (!tokens || !result || result.held.includes(false)) {
      tokens = await markers.tags(names, epoch, until);
      result = await journal.run({ read, swaps: [] });
    }
    const now = result.before as Reading;
    return tokens.tags.map(([name, token], index) => {
      const isKnown = earlier[index]?.token === token && earlier[index].epoch === epoch;
      return isKnown || since.holds(now, [CLEAR, tagSubject(name)]) ? { token, epoch } : undefined;
    });
  }

  /** The token of "any name", if none of these was invalidated since. */
  async pinAll(names: readonly string[], since: JournalCheckpoint): Promise<number | undefined> {
    await this.region.replayed();
    const subjects = [CLEAR, ...names.map(tagSubject)];
    const now = await this.region.shared.records.journal.exchange(subjects);
    const isSeen = !this.link.connection.keepsJournalLocal;
    return isSeen && since.holds(now, subjects) ? tokenOfJournal(now) : undefined;
  }

  close(): Promise<void> {
    return this.region.close();
  }
}
