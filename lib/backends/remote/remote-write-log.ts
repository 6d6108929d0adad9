import { nextTick } from 'node:process';
import { hashOfId } from '../../keys/hash.js';
import type { EntryId } from '../../keys/key.js';
import type {
  Group,
  GuardedSwap,
  JournalExchange,
  JournalReply,
} from '../../stores/cache-store.js';
import { ANY_TAG, JournalCheckpoint, type Reading } from '../write-log.js';
import { Batcher } from './connection/batcher.js';
import type { Link } from './connection/link.js';
import type { Witness } from './connection/loss-detector.js';
import { exchangeBySwap, stampByAppending } from './swapped-write-log.js';

/** Signed, which V8 keeps without a box. */
const hashOf = (subject: EntryId): number => hashOfId(subject) | 0;

export interface SwapStep extends Omit<GuardedSwap, 'limits'> {
  /** It holds only if nobody else has written any of these since the checkpoint. */
  readonly guards?: readonly EntryId[];
  /** In place of the sequence's. */
  readonly since?: JournalCheckpoint;
}

/** An exchange with the journal, and then deletions, and swaps that may depend on it. */
interface Sequence {
  readonly since?: JournalCheckpoint;
  /** The subjects to read, besides the guards. */
  readonly read?: readonly EntryId[];
  readonly write?: readonly EntryId[];
  readonly deletions?: readonly string[];
  readonly swaps: readonly SwapStep[];
  /** Only for a store that runs groups. */
  readonly message?: Group['message'];
}

/** Whether each swap held, and the journal as it was, if that was needed. */
export interface Result {
  readonly before?: Reading;
  readonly held: boolean[];
}

/** Subjects as a store takes them: each hash once. */
class Hashes {
  readonly list: number[] = [];
  private readonly places = new Map<number, number>();

  constructor(subjects: readonly EntryId[] = []) {
    for (const subject of subjects) this.add(subject);
  }

  /** Gives its place. */
  add(subject: EntryId): number {
    const hash = hashOf(subject);
    let place = this.places.get(hash);
    if (place === undefined) this.places.set(hash, (place = this.list.push(hash >>> 0) - 1));
    return place;
  }

  readingOf({ journal, count, stamps }: JournalReply): Reading {
    const stampOf = (subject: EntryId): number =>
      stamps[this.places.get(hashOf(subject)) ?? -1] ?? Infinity;
    return { journal, count, stampOf };
  }
}

/** A cache's journal in its store. */
export class SharedJournal {
  private readonly exchanges: Batcher<JournalExchange, JournalReply>;
  private readonly witness?: Witness;
  private nextPosition?: Promise<Reading>;

  constructor(
    private readonly link: Link,
    private readonly key: string,
    wentBack: () => void,
  ) {
    const native = link.connection.journal?.bind(link.connection, key);
    this.exchanges = native
      ? new Batcher((batch) => link.call(() => native(batch), key), 8)
      : // One at a time, so that this process does not compete with itself.
        new Batcher((batch) => exchangeBySwap(link, key, batch), 1);
    if (link.connection.canGoBack)
      this.witness = link.witness((exchange) => this.exchanges.add(exchange), wentBack);
  }

  /** Stamps `write`, and gives the journal as it was just before, for the subjects of `read`. */
  readonly exchange = async (
    read: readonly EntryId[],
    write: readonly EntryId[] = [],
  ): Promise<Reading> => {
    const hashes = new Hashes(read);
    const { exchange, check } = this.witnessed(hashes, write);
    return hashes.readingOf(
      check(await this.exchanges.add(exchange, 1 + (read.length + write.length) / 8)),
    );
  };

  /**
   * For the names, on a store that runs no groups: stamps the subjects and then deletes the keys, in
   * one round trip. Says whether the store could.
   */
  async stampAndDelete(
    subjects: readonly EntryId[],
    deletions: readonly string[],
  ): Promise<boolean> {
    const { link, key } = this;
    if (link.connection.append)
      return stampByAppending(link, key, new Hashes(subjects).list, deletions);
    if (!link.connection.stampAndDelete) return false;
    const { exchange, check } = this.witnessed(new Hashes(), subjects);
    const reply = await link.stampAndDelete({ journal: { ...exchange, key }, deletions });
    if (reply) check(reply);
    return reply !== undefined;
  }

  /** Starts it anew, which voids every checkpoint. */
  async discard(): Promise<void> {
    await this.link.swap({ key: this.key, expected: undefined, value: null, ttl: 0 });
  }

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

  /** Takes the steps in order: in one round trip if the store runs groups, or else one kind after the other. */
  run(sequence: Sequence): Promise<Result> {
    return this.link.runsGroups ? this.runAtOnce(sequence) : this.runInTurn(sequence);
  }

  private async runAtOnce(sequence: Sequence): Promise<Result> {
    const { write = [], deletions, message } = sequence;
    const read = new Hashes(sequence.read);
    let id: string | undefined;
    const swaps = sequence.swaps.map(
      ({
        key,
        expected,
        value,
        ttl,
        beside,
        orDelete,
        guards,
        since = sequence.since,
      }): GuardedSwap => {
        // A group has one journal. A checkpoint of any other cannot hold.
        const isAlike = since !== undefined && (id ??= since.journal) === since.journal;
        const limits = guards?.map((guard): [number, number] => [
          read.add(guard),
          isAlike ? since.limitOf(guard) : -1,
        ]);
        return { key, expected, value, ttl, beside, orDelete, limits };
      },
    );
    const asks = read.list.length + write.length > 0;
    const { exchange, check } = this.witnessed(read, write);
    const journal = asks
      ? { key: this.key, id, read: exchange.read, write: exchange.write }
      : undefined;
    const reply = await this.link.run({ journal, deletions, swaps, message });
    return { before: reply.journal && read.readingOf(check(reply.journal)), held: reply.held };
  }

  /** The exchange, with the witness's subject if it writes, and what its reply must pass through. */
  private witnessed(
    { list }: Hashes,
    subjects: readonly EntryId[],
  ): { exchange: JournalExchange; check: (reply: JournalReply) => JournalReply } {
    const { witness } = this;
    const known = witness?.known;
    const own = witness && subjects.length > 0 ? [witness.subject] : [];
    return {
      exchange: { read: list.concat(own), write: new Hashes(subjects).list.concat(own) },
      check: (reply) => {
        witness?.compare(known, reply, reply.stamps[list.length] ?? Infinity, own.length > 0);
        return reply;
      },
    };
  }

  private async runInTurn(sequence: Sequence): Promise<Result> {
    const { write = [], swaps } = sequence;
    const read = [...(sequence.read ?? []), ...swaps.flatMap(({ guards }) => guards ?? [])];
    let before: Reading | undefined;
    try {
      if (read.length + write.length > 0) before = await this.exchange(read, write);
    } catch (error) {
      // A full store may have no room for the journal, and still take deletions.
      await this.swapEach(sequence, undefined).catch(() => undefined);
      throw error;
    }
    return { before, held: await this.swapEach(sequence, before) };
  }

  private async swapEach(sequence: Sequence, before: Reading | undefined): Promise<boolean[]> {
    const { link } = this;
    const remove = (key: string): Promise<boolean> =>
      link.swap({ key, expected: undefined, value: null, ttl: 0 });
    const swap = async ({
      key,
      expected,
      value,
      ttl,
      orDelete,
      guards,
      since = sequence.since,
    }: SwapStep): Promise<boolean> => {
      const mayHold =
        !guards?.length || (before !== undefined && since?.holds(before, guards) === true);
      const held = mayHold && (await link.swap({ key, expected, value, ttl }));
      if (!held && orDelete) await remove(key);
      return held;
    };
    const { swaps, deletions = [] } = sequence;
    return (await Promise.all([...swaps.map(swap), ...deletions.map(remove)])).slice(
      0,
      swaps.length,
    );
  }
}
