/*
 * A cache's write log in its store, and the steps that must follow a reading of it in order:
 * deletions, and swaps that hold only if their log keys are unchanged. Redis takes all of them as
 * one group, in one atomic round trip. Any other store takes them one kind after the other.
 */
import { nextTick } from 'node:process';
import { ANY_TAG } from '../../format/log-keys.js';
import { hashOfId } from '../../keys/hash.js';
import type { EntryId } from '../../keys/key.js';
import type {
  Group,
  GuardedSwap,
  LogExchange,
  LogReply,
  Voiding,
} from '../../stores/cache-store.js';
import { LogCheckpoint, type LogReading } from '../write-log.js';
import { Batcher } from './connection/batcher.js';
import type { Link } from './connection/link.js';
import type { LossDetector } from './connection/loss-detector.js';
import { exchangeBySwap } from './swapped-write-log.js';

/** The hash is signed, which V8 keeps without a box. */
const hashOf = (logKey: EntryId): number => hashOfId(logKey) | 0;

export interface SwapStep extends Omit<GuardedSwap, 'limits'> {
  /** The swap holds only if nobody else has written any of these since the checkpoint. */
  readonly guards?: readonly EntryId[];
  /** The swap's own checkpoint, in place of that of all the steps. */
  readonly since?: LogCheckpoint;
}

/** An exchange with the write log, and then deletions, and swaps that may depend on it. */
interface LoggedSteps {
  readonly since?: LogCheckpoint;
  /** The log keys to read, besides the guards. */
  readonly read?: readonly EntryId[];
  readonly write?: readonly EntryId[];
  readonly deletions?: readonly string[];
  readonly swaps: readonly SwapStep[];
  /** The notice to publish. Only a store that runs groups takes one. */
  readonly message?: Group['message'];
}

/** Whether each swap held, and the write log as it was, if that was needed. */
export interface StepResults {
  readonly before?: LogReading;
  readonly held: boolean[];
}

/** Log keys as a store takes them: each hash once. */
class Hashes {
  readonly list: number[] = [];
  private readonly places = new Map<number, number>();

  constructor(logKeys: readonly EntryId[] = []) {
    for (const logKey of logKeys) this.add(logKey);
  }

  /** Adds a log key, and gives the place of its hash. */
  add(logKey: EntryId): number {
    const hash = hashOf(logKey);
    let place = this.places.get(hash);
    if (place === undefined) this.places.set(hash, (place = this.list.push(hash >>> 0) - 1));
    return place;
  }

  readingOf({ journal, count, stamps }: LogReply): LogReading {
    const sequenceOf = (logKey: EntryId): number =>
      stamps[this.places.get(hashOf(logKey)) ?? -1] ?? Infinity;
    return { logId: journal, sequence: count, sequenceOf };
  }
}

export class RemoteWriteLog {
  private readonly exchanges: Batcher<LogExchange, LogReply>;
  private readonly lossDetector?: LossDetector;
  private nextPosition?: Promise<LogReading>;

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
      this.lossDetector = link.lossDetector((exchange) => this.exchanges.add(exchange), wentBack);
  }

  /** Logs a write to the keys of `write`, and gives the log as it was just before, for the keys of `read`. */
  readonly exchange = async (
    read: readonly EntryId[],
    write: readonly EntryId[] = [],
  ): Promise<LogReading> => {
    const hashes = new Hashes(read);
    const { exchange, check } = this.withLossCheck(hashes, write);
    return hashes.readingOf(
      check(await this.exchanges.add(exchange, 1 + (read.length + write.length) / 8)),
    );
  };

  /**
   * Logs a write to names and then deletes their version keys, in one round trip. Says whether the
   * store could.
   */
  async logAndDelete(
    logKeys: readonly EntryId[],
    deletions: readonly string[],
    facts: Voiding['facts'],
  ): Promise<boolean> {
    const { link, key } = this;
    if (!link.connection.logAndDelete) return false;
    const { exchange, check } = this.withLossCheck(new Hashes(), logKeys);
    const reply = await link.logAndDelete({ log: { ...exchange, key }, deletions, facts });
    if (reply?.log) check(reply.log);
    return reply !== undefined;
  }

  /** Starts the log anew, which voids every checkpoint. */
  async discard(): Promise<void> {
    await this.link.swap({ key: this.key, expected: undefined, value: null, ttl: 0 });
  }

  /** A reading of `ANY_TAG`, shared by the callers of one tick. It need not be awaited. */
  position(): Promise<LogReading> {
    if (this.nextPosition !== undefined) return this.nextPosition;
    nextTick(() => (this.nextPosition = undefined));
    this.nextPosition = this.exchange([ANY_TAG]);
    this.nextPosition.catch(() => undefined);
    return this.nextPosition;
  }

  checkpointAt(reading: LogReading, logKeys: readonly EntryId[]): LogCheckpoint {
    return new LogCheckpoint(reading, logKeys, this.exchange);
  }

  /** Takes the steps in order: in one round trip if the store runs groups, or else one kind after the other. */
  run(sequence: LoggedSteps): Promise<StepResults> {
    return this.link.runsGroups ? this.runAtOnce(sequence) : this.runInTurn(sequence);
  }

  private async runAtOnce(sequence: LoggedSteps): Promise<StepResults> {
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
        // A group has one write log. A checkpoint of any other cannot hold.
        const isAlike = since !== undefined && (id ??= since.logId) === since.logId;
        const limits = guards?.map((guard): [number, number] => [
          read.add(guard),
          isAlike ? since.limitOf(guard) : -1,
        ]);
        return { key, expected, value, ttl, beside, orDelete, limits };
      },
    );
    const asks = read.list.length + write.length > 0;
    const { exchange, check } = this.withLossCheck(read, write);
    const log = asks
      ? { key: this.key, id, read: exchange.read, write: exchange.write }
      : undefined;
    const reply = await this.link.run({ log, deletions, swaps, message });
    return { before: reply.log && read.readingOf(check(reply.log)), held: reply.held };
  }

  /**
   * Makes an exchange, with the loss detector's log key if it writes. Its reply must pass through
   * `check`.
   */
  private withLossCheck(
    { list }: Hashes,
    logKeys: readonly EntryId[],
  ): { exchange: LogExchange; check: (reply: LogReply) => LogReply } {
    const { lossDetector } = this;
    const known = lossDetector?.known;
    const own = lossDetector && logKeys.length > 0 ? [lossDetector.logKey] : [];
    return {
      exchange: { read: list.concat(own), write: new Hashes(logKeys).list.concat(own) },
      check: (reply) => {
        lossDetector?.compare(known, reply, reply.stamps[list.length] ?? Infinity, own.length > 0);
        return reply;
      },
    };
  }

  private async runInTurn(sequence: LoggedSteps): Promise<StepResults> {
    const { write = [], swaps } = sequence;
    const read = [...(sequence.read ?? []), ...swaps.flatMap(({ guards }) => guards ?? [])];
    let before: LogReading | undefined;
    try {
      if (read.length + write.length > 0) before = await this.exchange(read, write);
    } catch (error) {
      // A full store may have no room for the write log, and still take deletions.
      await this.swapEach(sequence, undefined).catch(() => undefined);
      throw error;
    }
    return { before, held: await this.swapEach(sequence, before) };
  }

  private async swapEach(
    sequence: LoggedSteps,
    before: LogReading | undefined,
  ): Promise<boolean[]> {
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
        !guards?.length || (before !== undefined && since?.isUnchangedIn(before, guards) === true);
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
