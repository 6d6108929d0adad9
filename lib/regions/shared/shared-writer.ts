/*
 * A write, on a store whose keys cannot change together:
 *
 * 1. Each put takes an exclusive lease, which also removes the old value.
 * 2. The journal is read and stamped, atomically.
 * 3. Evictions and puts in doubt delete their keys; the other puts fill their leases.
 *
 * A write that overlaps a put either stamps first, and the put sees that in step 2, or stamps later,
 * and then its step 3 comes after the put's step 1 and removes the lease or the value.
 */
import type { EntryId } from '../../keys/key.js';
import { Changes } from '../changes.js';
import type { Draft } from '../entry.js';
import { guardsOf, type JournalCheckpoint, subjectsOf } from '../journal.js';
import { afterFill, EXCLUSIVE, newToken } from '../leases.js';
import type { Notice } from './notice.js';
import type { Records } from './records.js';
import type { SharedJournal } from './shared-journal.js';

type Fill = () => Promise<boolean>;

/** Readers wait this many timeouts for a put, which is as many round trips as it can take. */
const PUT_TIMEOUTS = 4;
/** Near caches take a write to be over this long after its stamp. One that is not stamps again. */
export const PROMPT_WRITE = 500;

export class SharedWriter {
  constructor(
    private readonly records: Records,
    private readonly journal: SharedJournal,
    private readonly announce: (notice: Omit<Notice, 'origin'>) => void,
  ) {}

  async write(changes: Changes, since: JournalCheckpoint | undefined): Promise<EntryId[]> {
    const puts = since === undefined ? [] : [...changes.puts()];
    if (puts.some(([, { tags }]) => changes.covers(tags))) {
      return this.writeInTwo(changes, since);
    }
    const fills = await this.reserve(puts);

    const subjects = subjectsOf(changes);
    const guards =
      since === undefined
        ? []
        : [...subjects, ...puts.flatMap(([id, draft]) => guardsOf(id, draft))];
    const startedAt = performance.now();
    const before = await this.journal.exchange(guards, subjects).catch(async (error) => {
      // A full store may have no room for the journal, and still take deletions.
      await this.apply(changes).catch(() => undefined);
      throw error;
    });
    const admitted = since?.admit(before, changes);
    const stored = await this.apply(changes, (id) => admitted?.has(id) && fills.get(id)?.());
    this.announce({ journal: before.journal, count: before.count + 1, changes });
    if (performance.now() - startedAt > PROMPT_WRITE) await this.stampApplied(changes, since);
    return stored;
  }

  /** Stamps and announces changes that the store already shows, so that near caches learn of them. */
  async stampApplied(changes: Changes, since?: JournalCheckpoint): Promise<void> {
    const subjects = subjectsOf(changes);
    const before = await this.journal.exchange(since === undefined ? [] : subjects, subjects);
    since?.admit(before, changes);
    this.announce({ journal: before.journal, count: before.count + 1, changes });
  }

  /** Deletes every key of the write that `fill` does not fill, and gives the ids of those it did. */
  private async apply(
    changes: Changes,
    fill?: (id: EntryId) => Promise<boolean> | false | undefined,
  ): Promise<EntryId[]> {
    const { records } = this;
    const { keys } = records;
    const stored: EntryId[] = [];
    await Promise.all([
      ...Array.from(changes.entries.keys(), async (id) => {
        const filling = fill?.(id);
        if (filling && (await filling)) stored.push(id);
        else await records.delete(keys.entry(id));
      }),
      ...Array.from(changes.tags, (tag) => records.delete(keys.tag(tag))),
      ...(changes.cleared ? [records.delete(keys.clear)] : []),
    ]);
    return stored;
  }

  /** The puts need the markers that the same write deletes, so those go first. */
  private async writeInTwo(
    changes: Changes,
    since: JournalCheckpoint | undefined,
  ): Promise<EntryId[]> {
    const [markers, entries] = [new Changes().evictTags(changes.tags), new Changes()];
    markers.cleared = changes.cleared;
    for (const [id, draft] of changes.entries) entries.entries.set(id, draft);
    await this.write(markers, since);
    return this.write(entries, since);
  }

  private async reserve(puts: [EntryId, Draft][]): Promise<Map<EntryId, Fill>> {
    if (puts.length === 0) return new Map();
    const { records } = this;
    const { link } = records;
    const lease = async (
      [id, draft]: [EntryId, Draft],
      epoch: Promise<number>,
    ): Promise<[EntryId, Fill]> => {
      const holder = newToken();
      const until = link.clock.now() + Math.min(PUT_TIMEOUTS * link.settings.timeout, 60_000);
      const reserved = {
        ...records.blank(0),
        holders: [{ holder, flight: holder, group: EXCLUSIVE, until }],
      };
      const [bytes, record] = await Promise.all([
        records.swap(records.keys.entry(id), undefined, reserved),
        epoch.then((token) => records.prepare(draft, token)),
      ]);
      const fill: Fill = () =>
        records.update(
          id,
          bytes ?? undefined,
          ({ holders }) => afterFill(holders, { id, holder, flight: holder }) && record,
        );
      return [id, fill];
    };
    const epoch = records.markers.epoch();
    return new Map(await Promise.all(puts.map((put) => lease(put, epoch))));
  }
}
