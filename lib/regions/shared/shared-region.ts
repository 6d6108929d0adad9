import { nextTick } from 'node:process';
import { CachingError } from '../../errors.js';
import type { EntryId } from '../../keys/key.js';
import {
  decodeRecord,
  epochOf,
  type Payload,
  type StoredRecord,
  unreadable,
} from '../../stores/record.js';
import { UNKNOWN_CLASS } from '../../values/index.js';
import { Changes } from '../changes.js';
import type { Draft } from '../entry.js';
import { guardsOf, JournalCheckpoint } from '../journal.js';
import { afterFill, contend, EXCLUSIVE, modeOf, newToken, without } from '../leases.js';
import type { RegionContext } from '../region-context.js';
import type { Claim, ClaimRequest, Lease, ReadMode, Region } from '../region.js';
import { backOff } from './contention.js';
import type { Link } from './link.js';
import { encodeNotice, type Notice } from './notice.js';
import type { Payloads } from './payload.js';
import { Records, type SharedEntry } from './records.js';
import { SharedJournal } from './shared-journal.js';
import { SharedWriter } from './shared-writer.js';
import { StrayLeases } from './stray-leases.js';
import { Sweeper } from './sweeper.js';

export interface SharedLease extends Lease {
  readonly group: string;
  readonly epoch: number;
  /** The record as the claim left it: what a fill most likely finds. */
  readonly bytes: Buffer;
}

/** A region on one server. Each key holds its entry and its leases in one record, changed by swaps. */
export class SharedRegion implements Region {
  readonly synchronous = false;
  readonly origin = newToken();
  readonly channel: string;
  /** Hears of each write of this region. */
  onNotice?: (notice: Notice) => void;
  private readonly records: Records;
  private readonly journal: SharedJournal;
  private readonly writer: SharedWriter;
  private readonly sweeper: Sweeper;
  private readonly strays: StrayLeases;
  /** Claims that have not gone out yet, by id and group. */
  private readonly unsent = new Map<string, Promise<Claim>>();

  constructor(
    readonly link: Link,
    payloads: Payloads,
    private readonly context: RegionContext,
  ) {
    this.records = new Records(link, payloads, context);
    const { keys } = this.records;
    this.channel = keys.name;
    this.journal = new SharedJournal(link, keys.journal);
    this.writer = new SharedWriter(this.records, this.journal, (notice) => this.announce(notice));
    this.sweeper = new Sweeper(link, keys, context.report);
    this.strays = new StrayLeases(link, async (lease) => {
      const bytes = await link.get(keys.entry(lease.id));
      await this.giveBack(lease, bytes);
    });
  }

  pack(value: unknown): Payload {
    return this.records.payloads.encode(value);
  }

  unpack(payload: Payload): unknown {
    const value = this.records.payloads.decode(payload);
    if (value === UNKNOWN_CLASS)
      throw new CachingError('UNREADABLE_ENTRY', 'a class is not known.');
    return value;
  }

  async read(id: EntryId, mode: ReadMode): Promise<SharedEntry | undefined> {
    const { link, records } = this;
    const key = records.keys.entry(id);
    const batch = link.nextRead();
    const place = batch.placeOf(key);
    const clearPlace = batch.placeOf(records.keys.clear);
    const values = await batch.results;
    const bytes = values[place];
    if (bytes === undefined) return undefined;
    const record = decodeRecord(bytes);
    if (record === undefined) throw unreadable('its bytes are not in a known format.');
    const now = link.clock.now();
    if (
      record.payload === undefined ||
      record.epoch !== epochOf(values[clearPlace]) ||
      now >= (mode === 'stale' ? records.keptUntil(record) : record.expiresAt)
    )
      return undefined;
    if (record.tags.length > 0 && !(await records.markers.stand(record.tags))) return undefined;
    const entry = records.entryOf(record, now, mode);
    const touch = mode === 'use' && entry ? records.touch(key, bytes, record, now) : undefined;
    if (touch !== undefined) await touch.catch((error) => this.context.report(error, id));
    return entry;
  }

  /** Callers that miss together make one claim: the first gets its answer, and the others wait for it. */
  async claim(request: ClaimRequest): Promise<Claim> {
    const name = JSON.stringify([request.id, request.group, request.overdue]);
    const ahead = request.force ? undefined : this.unsent.get(name);
    if (ahead !== undefined) {
      const claim = await ahead;
      if (claim.kind === 'hit') return this.contend(request);
      const wait = claim.kind === 'busy' ? claim.wait : this.context.settings.loadWait;
      return { kind: 'busy', lease: claim.lease, wait };
    }
    const claim = new Promise((resolve) => nextTick(resolve)).then(() => {
      this.unsent.delete(name);
      return this.contend(request);
    });
    this.unsent.set(name, claim);
    return await claim;
  }

  async stands({ id, holder }: Lease): Promise<boolean> {
    const bytes = await this.link.get(this.records.keys.entry(id));
    return decodeRecord(bytes)?.holders.some((other) => other.holder === holder) ?? false;
  }

  async fill(lease: SharedLease, draft: Draft, since?: JournalCheckpoint): Promise<boolean> {
    // The markers come first: a tag eviction that the journal does not show yet will delete them.
    const filled = await this.records.prepare(draft, lease.epoch);
    const guards = guardsOf(lease.id, draft);
    if (since?.holds(await this.journal.exchange(guards), guards) === false) {
      await this.release(lease);
      return false;
    }
    const stored = await this.records.update(lease.id, lease.bytes, (record) => {
      const holders = afterFill(record.holders, lease);
      return holders && { ...filled, holders };
    });
    // This is a write, and a near cache may still hold an entry that the server has lost.
    if (stored && lease.group === EXCLUSIVE)
      await this.writer.stampApplied(new Changes().empty(lease.id));
    return stored;
  }

  async release(lease: SharedLease): Promise<void> {
    try {
      await this.giveBack(lease, lease.bytes);
    } catch (error) {
      this.strays.add(lease);
      throw error;
    }
  }

  async checkpoint(subjects: readonly EntryId[]): Promise<JournalCheckpoint> {
    return new JournalCheckpoint(await this.journal.exchange(subjects), subjects);
  }

  async write(changes: Changes, since?: JournalCheckpoint): Promise<EntryId[]> {
    if (changes.size === 0) return [];
    const stored = await this.writer.write(changes, since);
    if (changes.cleared && this.records.hasEternal) this.sweeper.request();
    return stored;
  }

  usage(): undefined {
    return undefined;
  }

  close(): Promise<void> {
    return this.strays.close();
  }

  private async giveBack(lease: Lease, bytes: Buffer | undefined): Promise<void> {
    await this.records.update(lease.id, bytes, (record) => {
      const holders = without(record.holders, lease);
      return holders.length < record.holders.length ? { ...record, holders } : undefined;
    });
  }

  private async contend(request: ClaimRequest): Promise<Claim> {
    const { link, records } = this;
    const key = records.keys.entry(request.id);
    let tried: Omit<SharedLease, 'epoch' | 'bytes'> | undefined;
    for (let attempt = 1; ; await backOff(attempt++)) {
      const [expected, clear] = await Promise.all([link.get(key), link.get(records.keys.clear)]);
      const epoch = epochOf(clear) || (await records.markers.epoch());
      const [record, entry] = await this.examine(decodeRecord(expected), epoch, modeOf(request));
      // A swap that the client sent twice has won, though its second reply says that it lost.
      if (record.holders.some(({ holder }) => holder === tried?.holder))
        return { kind: 'granted', lease: { ...tried, epoch, bytes: expected } as SharedLease };
      if (entry !== undefined && request.accept(entry)) return { kind: 'hit', entry };

      const [claim, holders] = contend(
        record.holders.filter(({ holder }) => !this.strays.has(holder)),
        request,
        link.clock.now(),
        this.context.settings.loadWait,
        `${this.origin}.`,
      );
      if (claim.kind !== 'granted') return claim;
      tried = { ...claim.lease, group: request.group };
      const bytes = await records
        .swap(key, expected ?? null, { ...record, holders })
        .catch((error) => {
          this.strays.add(claim.lease);
          throw error;
        });
      if (bytes) return { kind: 'granted', lease: { ...tried, epoch, bytes } as SharedLease };
    }
  }

  /** What still counts of a record, and its entry if that can be used. */
  private async examine(
    found: StoredRecord | undefined,
    epoch: number,
    mode: ReadMode,
  ): Promise<[StoredRecord, SharedEntry?]> {
    const { records } = this;
    const blank = records.blank(epoch);
    if (found === undefined) return [blank];
    // A put learns the epoch while it takes its lease, so that lease has none.
    if (found.epoch !== epoch)
      return [
        {
          ...blank,
          holders: found.holders.filter(({ group }) => found.epoch === 0 && group === EXCLUSIVE),
        },
      ];

    const now = this.link.clock.now();
    const leasesOnly = { ...blank, holders: found.holders };
    if (found.payload === undefined || now >= records.keptUntil(found)) return [leasesOnly];
    if (!(await records.markers.stand(found.tags))) return [leasesOnly];
    if (now >= found.expiresAt) return [found];
    try {
      return [found, records.entryOf(found, now, mode)];
    } catch {
      // The lookup before this claim has reported it.
      return [leasesOnly];
    }
  }

  /** Not waited for: a near cache that misses the message finds the gap in the journal. */
  private announce(write: Omit<Notice, 'origin'>): void {
    const notice = { ...write, origin: this.origin };
    this.onNotice?.(notice);
    this.link.connection.broadcast
      ?.publish(this.channel, encodeNotice(notice))
      .catch(() => undefined);
  }
}
