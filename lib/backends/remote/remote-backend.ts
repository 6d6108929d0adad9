import type { Notice } from '../../format/notice.js';
import type { Payload } from '../../format/record.js';
import type { EntryId } from '../../keys/key.js';
import { CachingError } from '../../util/errors.js';
import type { MaybePromise } from '../../util/steps.js';
import { UNKNOWN_CLASS } from '../../values/index.js';
import type { RegionContext } from '../backend-context.js';
import type { Claim, ClaimRequest, Lease, ReadMode, Region, Visit } from '../backend.js';
import { ANY_WRITE } from '../dependency.js';
import type { Draft } from '../entry.js';
import { EXCLUSIVE, newToken } from '../leases.js';
import { Changes } from '../write-batch.js';
import type { JournalCheckpoint } from '../write-log.js';
import type { Link } from './connection/link.js';
import type { Payloads } from './payload.js';
import { Records } from './records.js';
import type { SharedLease } from './remote-claims.js';
import type { Proofs } from './remote-dependencies.js';
import type { SharedEntry } from './remote-entry.js';
import { SharedLeases } from './remote-leases.js';
import { SharedReader } from './remote-reader.js';
import { SharedWriter } from './remote-writer.js';
import { Sweeper } from './sweeper.js';
import { readToken, tokenOfJournal } from './versions.js';

/** A region on one server. Each key holds its entry and its leases in one record, changed by swaps. */
export class SharedRegion implements Region {
  readonly synchronous = false;
  readonly origin = newToken();
  readonly channel: string;
  /** Hears of each write of this region. */
  onNotice?: (notice: Notice) => void;
  /** Hears that the server has gone back in time. */
  onLoss?: () => void;
  readonly records: Records;
  private readonly reader: SharedReader;
  readonly leases: SharedLeases;
  private readonly writer: SharedWriter;
  private readonly sweeper: Sweeper;

  constructor(
    readonly link: Link,
    payloads: Payloads,
    proofs: Proofs,
    context: RegionContext,
  ) {
    const records = (this.records = new Records(link, payloads, proofs, context, () =>
      this.onLoss?.(),
    ));
    this.channel = records.keys.name;
    this.reader = new SharedReader(records, context);
    this.leases = new SharedLeases(records, this.reader, context, this.origin);
    this.writer = new SharedWriter(records, this.origin, (notice) => this.onNotice?.(notice));
    this.sweeper = new Sweeper(records, context.report);
    link.onLoss.add(() => this.onLoss?.());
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

  read(id: EntryId, mode: ReadMode, visit?: Visit): Promise<SharedEntry | undefined> {
    const early = mode === 'use' && visit ? this.leases.early.read(id, visit) : undefined;
    return early ?? this.reader.read(id, mode, visit);
  }

  claim(request: ClaimRequest): MaybePromise<Claim> {
    return this.leases.claim(request);
  }

  stands(lease: Lease): Promise<boolean> {
    return this.leases.stands(lease);
  }

  fill(lease: SharedLease, draft: Draft, since?: JournalCheckpoint): Promise<boolean> {
    const filling = this.leases.fill(lease, draft, since);
    if (lease.group !== EXCLUSIVE) return filling;
    // This is a write, and a near cache may still hold an entry that the server has lost.
    return filling.then(
      (stored) => stored && this.writer.stamp(new Changes().empty(lease.id)).then(() => true),
    );
  }

  release(lease: SharedLease): Promise<void> {
    return this.leases.release(lease);
  }

  async checkpoint(subjects: readonly EntryId[], visit?: Visit): Promise<JournalCheckpoint> {
    const { journal } = this.records;
    const reading = subjects.length === 0 ? journal.position() : journal.exchange(subjects);
    const ahead = visit && this.writer.readAhead(visit);
    const checkpoint = journal.checkpointAt(await reading, subjects);
    if (ahead) await ahead;
    return checkpoint;
  }

  write(changes: Changes, since?: JournalCheckpoint): Promise<EntryId[]> {
    this.sweeper.consider(changes);
    return this.writer.write(changes, since);
  }

  /** For an entry that depends on this subject. */
  tokenOf(subject: EntryId): Promise<number> {
    const { link, keys, journal, readWeight } = this.records;
    if (subject !== ANY_WRITE) return readToken(link, keys, subject, readWeight);
    return link.connection.keepsJournalLocal
      ? Promise.resolve(0)
      : journal.position().then(tokenOfJournal);
  }

  discardJournal(): Promise<void> {
    return this.records.journal.discard();
  }

  usage(): undefined {
    return undefined;
  }

  async close(): Promise<void> {
    await Promise.all([this.leases.close(), this.sweeper.close()]);
  }
}
