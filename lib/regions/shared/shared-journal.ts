import { nextTick } from 'node:process';
import { hash32 } from '../../keys/hash.js';
import type { EntryId } from '../../keys/key.js';
import type {
  Group,
  GuardedSwap,
  JournalExchange,
  JournalReply,
} from '../../stores/cache-store.js';
import { ANY_TAG, JournalCheckpoint, type Reading } from '../journal.js';
import { Batcher } from './batcher.js';
import type { Link } from './link.js';
import { exchangeBySwap } from './swapped-journal.js';

const hashOf = (subject: EntryId): number => hash32(String(subject));

export interface SwapStep extends Omit<GuardedSwap, 'since'> {
  /** It holds only if nobody else has written any of these since the checkpoint. */
  readonly guards?: readonly EntryId[];
}

/** An exchange with the journal, and then swaps that may depend on it. */
interface Sequence {
  readonly since?: JournalCheckpoint;
  /** The subjects to stamp. The checkpoint takes that write for its own. */
  readonly write?: readonly EntryId[];
  readonly swaps: readonly SwapStep[];
  /** Only for a store that runs groups. */
  readonly message?: Group['message'];
}

/** A cache's journal in its store. */
export class SharedJournal {
  private readonly exchanges: Batcher<JournalExchange, JournalReply>;
  private nextPosition?: Promise<Reading>;

  constructor(
    private readonly link: Link,
    private readonly key: string,
  ) {
    const native = link.connection.journal?.bind(link.connection, key);
    this.exchanges = native
      ? new Batcher((batch) => link.call(() => native(batch)), 8)
      : // One at a time, so that this process does not compete with itself.
        new Batcher((batch) => exchangeBySwap(link, key, batch), 1);
  }

  /** Stamps `write`, and gives the journal as it was just before, for the subjects of `read`. */
  readonly exchange = async (
    read: readonly EntryId[],
    write: readonly EntryId[] = [],
  ): Promise<Reading> => {
    const hashes = hashesOf(read);
    const exchange = { read: hashes, write: hashesOf(write) };
    return readingOf(
      hashes,
      await this.exchanges.add(exchange, 1 + (read.length + write.length) / 8),
    );
  };

  /** A reading of `ANY_TAG`, shared by the callers of one tick. It need not be awaited. */
  position(): Promise<Reading> {
    if (this.nextPosition !== undefined) return this.nextPosition;
    nextTick(() => (this.nextPosition = undefined));
    this.nextPosition = this.exchange([ANY_TAG]);
    this.nextPosition.catch(() => undefined);
    return this.nextPosition;
  }

  checkpointAt(reading: Reading, subjects: readonly EntryId[]): JournalCheckpoint {
    return new JournalCheckpoint(reading, subjects, this.exchange);
  }

  /**
   * Takes the steps in order: in one round trip if the store runs groups, or else one kind after the
   * other. Gives whether each swap held, and the journal as it was, if that was needed.
   */
  async run({
    since,
    write = [],
    swaps,
    message,
  }: Sequence): Promise<{ before?: Reading; held: boolean[] }> {
    const read = since === undefined ? [] : [...write];
    for (const { guards } of swaps) if (guards) read.push(...guards);
    const asks = read.length + write.length > 0;
    let before: Reading | undefined;
    let held: boolean[];
    if (this.link.runsGroups) {
      const hashes = hashesOf(read);
      const journal = asks ? { key: this.key, read: hashes, write: hashesOf(write) } : undefined;
      const reply = await this.link.run({
        journal,
        swaps: since ? withLimits(swaps, since, hashes) : swaps,
        message,
      });
      before = reply.journal && readingOf(hashes, reply.journal);
      held = reply.held;
    } else {
      try {
        if (asks) before = await this.exchange(read, write);
      } catch (error) {
        // A full store may have no room for the journal, and still take deletions.
        await this.swapEach(swaps, () => false).catch(() => undefined);
        throw error;
      }
      held = await this.swapEach(
        swaps,
        (guards) => since?.holds(before as Reading, guards) === true,
      );
    }
    if (before) since?.learn(before, write);
    return { before, held };
  }

  private swapEach(
    swaps: readonly SwapStep[],
    hold: (guards: readonly EntryId[]) => boolean,
  ): Promise<boolean[]> {
    return Promise.all(
      swaps.map(async ({ key, expected, value, ttl, guards, orDelete }) => {
        const held =
          (!guards?.length || hold(guards)) &&
          (await this.link.swap({ key, expected, value, ttl }));
        if (!held && orDelete) await this.link.swap(deletionOf(key));
        return held;
      }),
    );
  }
}

export function deletionOf(key: string): SwapStep {
  return { key, expected: undefined, value: null, ttl: 0 };
}

function hashesOf(subjects: readonly EntryId[]): number[] {
  return subjects.length === 0 ? [] : [...new Set(subjects.map(hashOf))];
}

function placesOf(hashes: readonly number[]): (subject: EntryId) => number {
  if (hashes.length <= 8) return (subject) => hashes.indexOf(hashOf(subject));
  const places = new Map(hashes.map((hash, place) => [hash, place]));
  return (subject) => places.get(hashOf(subject)) ?? -1;
}

function readingOf(hashes: readonly number[], { journal, count, stamps }: JournalReply): Reading {
  const placeOf = placesOf(hashes);
  return { journal, count, stampOf: (subject) => stamps[placeOf(subject)] ?? Infinity };
}

function withLimits(
  swaps: readonly SwapStep[],
  since: JournalCheckpoint,
  hashes: readonly number[],
): GuardedSwap[] {
  const placeOf = placesOf(hashes);
  return swaps.map((swap) => {
    if (!swap.guards?.length) return swap;
    const { key, expected, value, ttl, beside, orDelete, guards } = swap;
    const limits = guards.map((guard): [number, number] => [placeOf(guard), since.limitOf(guard)]);
    return {
      key,
      expected,
      value,
      ttl,
      beside,
      orDelete,
      since: { journal: since.journal, limits },
    };
  });
}
