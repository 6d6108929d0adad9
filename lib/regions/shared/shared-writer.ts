/*
 * A write, on a store whose keys cannot change together:
 *
 * 1. Each put takes an exclusive lease, which also removes the old value.
 * 2. The journal is read and stamped, atomically.
 * 3. Evictions and puts in doubt delete their keys; the other puts fill their leases.
 *
 * A write that overlaps a put either stamps first, and the put sees that in step 2, or stamps later,
 * and then its step 3 comes after the put's step 1 and removes the lease or the value.
 *
 * A store that runs groups takes steps 2 and 3 at once. Nothing can come between them then, so step 1
 * is left out, and the write is one round trip.
 */
import type { EntryId } from '../../keys/key.js';
import type { Swap } from '../../stores/cache-store.js';
import { epochOf, type Payload, type StoredRecord } from '../../stores/record.js';
import { Changes } from '../changes.js';
import type { Draft } from '../entry.js';
import { guardsOf, type JournalCheckpoint, type Reading, subjectsOf } from '../journal.js';
import { EXCLUSIVE, newToken } from '../leases.js';
import type { Visit } from '../region.js';
import { BATCH_WEIGHT, weightOf } from './batcher.js';
import type { Tokens } from './markers.js';
import { aroundPosition, encodeNotice, type Notice } from './notice.js';
import type { Records } from './records.js';
import { deletionOf, type SwapStep } from './shared-journal.js';

/** Readers wait this many timeouts for a put, which is as many round trips as it can take. */
const PUT_TIMEOUTS = 4;
/** Near caches take a write to be over this long after its stamp. One that is not stamps again. */
export const PROMPT_WRITE = 500;

/** The swaps of one put. Its own comes last. */
type Put = SwapStep[];

export class SharedWriter {
  constructor(
    private readonly records: Records,
    private readonly origin: string,
    private readonly onNotice: (notice: Notice) => void,
  ) {}

  /** Reads the markers that a put will guess at. It does not fail: the guess is then wrong. */
  readAhead(visit: Visit): Promise<unknown> | undefined {
    const { link, markers, hints } = this.records;
    const tags = link.runsGroups ? hints.of(undefined, visit) : [];
    return tags.length === 0 ? undefined : Promise.allSettled(tags.map((tag) => markers.read(tag)));
  }

  async write(changes: Changes, since: JournalCheckpoint | undefined): Promise<EntryId[]> {
    const stored: EntryId[] = [];
    for (const part of partsOf(changes)) stored.push(...(await this.writePart(part, since, true)));
    return stored;
  }

  /** Stamps and announces changes that the store already shows, so that near caches learn of them. */
  async stamp(changes: Changes, since?: JournalCheckpoint): Promise<void> {
    await this.run(changes, since, []);
  }

  private async writePart(
    changes: Changes,
    since: JournalCheckpoint | undefined,
    mayGuess: boolean,
  ): Promise<EntryId[]> {
    const { keys, markers, hints, link } = this.records;
    const drafts = since === undefined ? [] : [...changes.puts()];
    const guessed = mayGuess ? this.guess(drafts) : undefined;
    const puts = guessed ?? (await this.reserve(drafts));

    const swaps: SwapStep[] = [];
    const places = puts.map((put) => swaps.push(...put) - 1);
    for (const [id, draft] of changes.entries) {
      if (draft === undefined || since === undefined) swaps.push(deletionOf(keys.entry(id)));
      else hints.note(id, draft.tags);
    }
    for (const tag of changes.tags) {
      swaps.push(deletionOf(keys.tag(tag)));
      markers.saw(tag, undefined);
    }
    if (changes.cleared) {
      swaps.push(deletionOf(keys.clear));
      markers.clear = undefined;
    }

    const isAtomic = link.runsGroups;
    const startedAt = isAtomic ? 0 : performance.now();
    const { before, held } = await this.run(changes, since, swaps);
    if (!isAtomic && performance.now() - startedAt > PROMPT_WRITE) await this.stamp(changes, since);

    const stored: EntryId[] = [];
    let misguessed: Changes | undefined;
    for (const [index, [id, draft]] of drafts.entries()) {
      if (held[places[index]]) stored.push(id);
      else if (guessed && since?.holds(before, guardsOf(id, draft)))
        (misguessed ??= new Changes()).set(id, draft);
    }
    return misguessed ? [...stored, ...(await this.writePart(misguessed, since, false))] : stored;
  }

  private async run(
    changes: Changes,
    since: JournalCheckpoint | undefined,
    swaps: SwapStep[],
  ): Promise<{ before: Reading; held: boolean[] }> {
    const { origin } = this;
    const { link, keys, journal } = this.records;
    const [head, tail] = aroundPosition(origin, changes);
    const message = link.runsGroups ? { channel: keys.name, head, tail } : undefined;
    const reply = await journal.run({ since, write: subjectsOf(changes), swaps, message });
    const before = reply.before as Reading;
    const notice = { origin, journal: before.journal, count: before.count + 1, changes };
    this.onNotice(notice);
    // Not waited for: a near cache that misses the message finds the gap in the journal.
    if (!message) link.connection.broadcast?.publish(keys.name, encodeNotice(notice)).catch(ignore);
    return { before, held: reply.held };
  }

  private guess(drafts: readonly [EntryId, Draft][]): Put[] | undefined {
    if (drafts.length === 0) return [];
    const { records } = this;
    const { markers, keys } = records;
    const { clear } = markers;
    const epoch = epochOf(clear);
    if (clear === undefined || epoch === 0) return undefined;
    const puts: Put[] = [];
    for (const [id, draft] of drafts) {
      const record = records.prepare(draft, epoch);
      const tokens = markers.guess(draft.tags, epoch, records.keptUntil(record));
      if (tokens === undefined) return undefined;
      tokens.beside?.push({ key: keys.clear, bytes: clear });
      puts.push(this.putOf(id, draft, undefined, record, tokens));
    }
    return puts;
  }

  private reserve(drafts: readonly [EntryId, Draft][]): Promise<Put[]> {
    const { records } = this;
    const { link, markers } = records;
    const epoch = markers.epoch();
    const prepare = async (draft: Draft): Promise<[StoredRecord, Tokens]> => {
      const record = records.prepare(draft, await epoch);
      return [record, await markers.tags(draft.tags, record.epoch, records.keptUntil(record))];
    };
    return Promise.all(
      drafts.map(async ([id, draft]) => {
        const holder = newToken();
        const until = link.clock.now() + Math.min(PUT_TIMEOUTS * link.settings.timeout, 60_000);
        const holders = [{ holder, flight: holder, group: EXCLUSIVE, until }];
        const lease = records.swapOf(records.keys.entry(id), undefined, {
          ...records.blank(0),
          holders,
        });
        const [prepared] = await Promise.all([prepare(draft), link.swap(lease)]);
        return this.putOf(id, draft, lease.value, ...prepared);
      }),
    );
  }

  private putOf(
    id: EntryId,
    draft: Draft,
    lease: Swap['expected'],
    record: StoredRecord,
    { tags, swaps = [], beside }: Tokens,
  ): Put {
    const { records } = this;
    const { key, expected, value, ttl } = records.swapOf(records.keys.entry(id), lease, {
      ...record,
      tags,
    });
    return [
      ...swaps,
      { key, expected, value, ttl, guards: guardsOf(id, draft), beside, orDelete: true },
    ];
  }
}

function ignore(): void {}

/**
 * Splits changes so that each command is of a bounded size. Puts may need markers that the same
 * changes delete, so then the deletions go first, in parts of their own.
 */
function* partsOf(changes: Changes): Generator<Changes> {
  const weightOfEntry = (draft: Draft | undefined): number =>
    draft ? weightOf((draft.packed as Payload).bytes) + draft.tags.length : 1;
  let [weight, needsMarkers] = [changes.tags.size, false];
  for (const draft of changes.entries.values()) {
    weight += weightOfEntry(draft);
    needsMarkers ||= draft !== undefined && changes.covers(draft.tags);
  }
  if (weight <= BATCH_WEIGHT && !needsMarkers) {
    if (changes.size > 0) yield changes;
    return;
  }

  let part = changes.cleared ? new Changes().clear() : new Changes();
  function* endPart(): Generator<Changes> {
    if (part.size > 0) yield part;
    [part, weight] = [new Changes(), 0];
  }
  for (const tag of changes.tags) if (part.evictTags([tag]).size >= BATCH_WEIGHT) yield* endPart();
  yield* endPart();
  for (const [id, draft] of changes.entries) {
    part.set(id, draft);
    if ((weight += weightOfEntry(draft)) >= BATCH_WEIGHT) yield* endPart();
  }
  yield* endPart();
}
