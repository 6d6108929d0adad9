/*
 * A write, on a store whose keys cannot change together:
 *
 * 1. Each put takes an exclusive lease, which also removes the old value.
 * 2. The write log is read and appended to, atomically.
 * 3. Evictions and puts in doubt delete their keys; the other puts fill their leases.
 *
 * A write that overlaps a put either reaches the log first, and the put sees that in step 2, or
 * reaches it later, and then its step 3 comes after the put's step 1 and removes the lease or the
 * value (G2).
 *
 * A store that runs groups takes steps 2 and 3 at once. Nothing can come between them then, so step
 * 1 is left out, and the write is one round trip. A write of names has no puts, and every built-in
 * server takes it in one round trip, through `logAndDelete`.
 */
import { nextTick } from 'node:process';
import { encodeFacts } from '../../format/facts.js';
import { aroundPosition, encodeNotice, type Notice } from '../../format/notice.js';
import { epochOf, type StoredRecord } from '../../format/record.js';
import type { EntryId } from '../../keys/key.js';
import type { Swap } from '../../stores/cache-store.js';
import { uniqueId } from '../../util/unique-id.js';
import type { LookupContext } from '../backend.js';
import type { PendingEntry } from '../entry.js';
import { EXCLUSIVE } from '../leases.js';
import { WriteBatch } from '../write-batch.js';
import { guardKeysOf, type LogCheckpoint, logKeysOf } from '../write-log.js';
import { Bundle, fitsOneCommand, split } from './bundle.js';
import { FIRST_WEIGHT } from './connection/batcher.js';
import type { Records } from './records.js';
import type { StepResults, SwapStep } from './remote-write-log.js';
import type { TagVersions } from './version-keys.js';

/** Readers wait this many timeouts for a put, which is as many round trips as it can take. */
const PUT_TIMEOUTS = 4;
/** Near caches take a write to be over this long after it was logged. A slower write is logged again. */
export const PROMPT_WRITE = 500;

type Put = readonly [id: EntryId, pending: PendingEntry, since: LogCheckpoint];

interface Outgoing {
  readonly bundle: Bundle;
  readonly stored: Promise<ReadonlySet<EntryId>>;
}

export class RemoteWriter {
  /**
   * The bundles that this tick's writes can still join. Puts go apart from evictions, since a full
   * store refuses only puts.
   */
  private readonly open: (Outgoing | undefined)[] = [];
  private unanswered = 0;

  constructor(
    private readonly records: Records,
    private readonly origin: string,
    private readonly onNotice: (notice: Notice) => void,
  ) {}

  /** Reads the version keys that a put will guess at. A failure is ignored: the guess is then wrong. */
  readAhead(caller: LookupContext): Promise<unknown> | undefined {
    const { link, versionKeys, hints } = this.records;
    const tags = link.runsGroups ? hints.of(undefined, caller).tags : [];
    return tags.length === 0
      ? undefined
      : Promise.allSettled(tags.map((tag) => versionKeys.read(tag)));
  }

  write(batch: WriteBatch, since: LogCheckpoint | undefined): Promise<EntryId[]> {
    if (batch.size === 0 || !fitsOneCommand(batch)) return this.writeInParts(batch, since);
    return this.join(batch, since).then((stored) => {
      const own: EntryId[] = [];
      if (since) for (const [id] of batch.puts()) if (stored.has(id)) own.push(id);
      return own;
    });
  }

  /** Logs a write that the store already shows, and sends its notice, so that near caches learn of it. */
  async announce(batch: WriteBatch): Promise<void> {
    await this.run(new Bundle(batch, undefined), [], []);
  }

  private join(batch: WriteBatch, since: LogCheckpoint | undefined): Outgoing['stored'] {
    const lane = Number(batch.putCount > 0);
    const open = this.open[lane];
    // The first bundle of a burst stays small, so that the server works on it while the next is prepared.
    if (
      open?.bundle.accepts(batch, since) &&
      (this.unanswered > 1 || open.bundle.size < FIRST_WEIGHT)
    ) {
      open.bundle.add(batch, since);
      return open.stored;
    }
    const bundle = new Bundle(batch, since);
    const stored = new Promise<ReadonlySet<EntryId>>((resolve) =>
      nextTick(() => {
        if (this.open[lane]?.bundle === bundle) this.open[lane] = undefined;
        resolve(this.send(bundle, true));
      }),
    );
    this.unanswered++;
    stored.then(this.answered, this.answered);
    this.open[lane] = { bundle, stored };
    return stored;
  }

  private readonly answered = (): void => void this.unanswered--;

  private async writeInParts(
    batch: WriteBatch,
    since: LogCheckpoint | undefined,
  ): Promise<EntryId[]> {
    const stored: EntryId[] = [];
    for (const part of split(batch))
      stored.push(...(await this.send(new Bundle(part, since), true)));
    return stored;
  }

  private async send(bundle: Bundle, mayGuess: boolean): Promise<Set<EntryId>> {
    const { link } = this.records;
    if (this.records.areNames && (await this.writeNames(bundle.batch))) return new Set();
    const puts: Put[] = [];
    for (const { batch, since } of bundle.parts)
      for (const [id, pending] of batch.puts()) puts.push([id, pending, since]);
    const guessed = puts.length === 0 ? [] : mayGuess ? this.guess(puts) : undefined;
    const swaps: SwapStep[] = [];
    const places = (guessed ?? (await this.reserve(puts))).map((steps) => swaps.push(...steps) - 1);

    const isAtomic = link.runsGroups;
    const startedAt = isAtomic ? 0 : performance.now();
    const result = await this.run(bundle, this.deletionsOf(bundle.batch), swaps).catch((error) => {
      // The server has just refused keys of several slots together, or the client has been given up.
      if (!isAtomic || link.runsGroups) throw error;
    });
    if (!result) return this.send(bundle, false);
    const { before, held } = result;
    if (!isAtomic && performance.now() - startedAt > PROMPT_WRITE) await this.run(bundle, [], []);

    const stored = new Set<EntryId>();
    let misguessed: Bundle | undefined;
    puts.forEach(([id, pending, since], index) => {
      if (held[places[index]]) stored.add(id);
      else if (guessed && since.isUnchangedIn(before, guardKeysOf(id, pending))) {
        const again = new WriteBatch().set(id, pending);
        if (misguessed) misguessed.add(again, since);
        else misguessed = new Bundle(again, since);
      }
    });
    if (misguessed) for (const id of await this.send(misguessed, false)) stored.add(id);
    return stored;
  }

  /** Says whether the write is done. A slow one is made again, so that it is logged a second time. */
  private async writeNames(batch: WriteBatch): Promise<boolean> {
    const startedAt = performance.now();
    const isDone = await this.records.writeLog.logAndDelete(
      logKeysOf(batch),
      this.deletionsOf(batch),
      { key: this.records.keys.factLog, bytes: encodeFacts(batch.toFacts()) },
    );
    return isDone && performance.now() - startedAt <= PROMPT_WRITE;
  }

  private deletionsOf(batch: WriteBatch): string[] {
    const { keys, versionKeys, hints } = this.records;
    const deletions: string[] = [];
    batch.entries.forEach((pending, id) => {
      if (pending === undefined) deletions.push(keys.entry(id));
      else hints.note(id, pending);
    });
    for (const tag of batch.tags) {
      deletions.push(keys.tag(tag));
      versionKeys.saw(tag, undefined);
    }
    if (batch.cleared) {
      deletions.push(keys.clear);
      versionKeys.sawClear(undefined);
    }
    return deletions;
  }

  private async run(
    { batch, parts, isShared }: Bundle,
    deletions: string[],
    swaps: SwapStep[],
  ): Promise<Required<StepResults>> {
    const { origin } = this;
    const { link, keys, writeLog } = this.records;
    const written = {
      cleared: batch.cleared,
      ids: [...batch.entries.keys()],
      tags: [...batch.tags],
    };
    const [head, tail] = aroundPosition(origin, written);
    const message = link.runsGroups ? { channel: keys.name, head, tail } : undefined;
    const write = logKeysOf(batch);
    const read = parts.length === 0 ? [] : write;
    const result = (await writeLog.run({
      read,
      write,
      deletions,
      swaps,
      message,
    })) as Required<StepResults>;
    const { before } = result;
    for (const part of parts) part.since.learn(before, logKeysOf(part.batch), isShared);
    const notice = { origin, logId: before.logId, sequence: before.sequence + 1, written };
    this.onNotice(notice);
    // The notice is not waited for: a near cache that misses it finds the gap in the write log.
    if (!message)
      link.connection.broadcast?.publish(keys.name, encodeNotice(notice)).catch(() => undefined);
    return result;
  }

  /** The swaps of each put, by the versions that this process last saw. The swap of its record comes last. */
  private guess(puts: readonly Put[]): SwapStep[][] | undefined {
    const { records } = this;
    const { versionKeys, keys } = records;
    const { clear } = versionKeys;
    const epoch = epochOf(clear);
    if (clear === undefined || epoch === 0) return undefined;
    const steps: SwapStep[][] = [];
    for (const put of puts) {
      const record = records.prepare(put[1], epoch);
      const versions = versionKeys.guess(put[1].tags, epoch, records.keptUntil(record));
      if (versions === undefined) return undefined;
      versions.beside?.push({ key: keys.clear, bytes: clear });
      steps.push(this.swapsOf(put, undefined, record, versions));
    }
    return steps;
  }

  private reserve(puts: readonly Put[]): Promise<SwapStep[][]> {
    const { records } = this;
    const { link, versionKeys } = records;
    const epoch = versionKeys.epoch();
    const prepare = async (pending: PendingEntry): Promise<[StoredRecord, TagVersions]> => {
      const record = records.prepare(pending, await epoch);
      return [
        record,
        await versionKeys.tags(pending.tags, record.epoch, records.keptUntil(record)),
      ];
    };
    return Promise.all(
      puts.map(async (put) => {
        const [id, pending] = put;
        const holder = uniqueId();
        const until = link.clock.now() + Math.min(PUT_TIMEOUTS * link.settings.timeout, 60_000);
        const holders = [{ holder, flight: holder, group: EXCLUSIVE, until }];
        const lease = records.swapOf(records.keys.entry(id), undefined, {
          ...records.blank(0),
          holders,
        });
        const [prepared] = await Promise.all([prepare(pending), link.swap(lease)]);
        return this.swapsOf(put, lease.value, ...prepared);
      }),
    );
  }

  private swapsOf(
    [id, pending, since]: Put,
    lease: Swap['expected'],
    record: StoredRecord,
    { tags, swaps, beside }: TagVersions,
  ): SwapStep[] {
    const { records } = this;
    const { key, expected, value, ttl } = records.swapOf(records.keys.entry(id), lease, {
      ...record,
      tags,
    });
    const own = {
      key,
      expected,
      value,
      ttl,
      guards: guardKeysOf(id, pending),
      since,
      beside,
      orDelete: true,
    };
    return swaps?.length ? [...swaps.map((swap) => ({ ...swap, since })), own] : [own];
  }
}
