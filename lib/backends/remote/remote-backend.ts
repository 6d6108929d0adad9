/*
 * The backend of one cache on one server. Each key holds its entry and its leases in one record,
 * which is changed only by compare-and-swap. This file puts the parts together:
 *
 * - remote-reader.ts looks up, and compares versions.
 * - remote-claims.ts takes leases, and remote-leases.ts fills and releases them.
 * - remote-writer.ts puts and evicts.
 * - sweeper.ts has void entries deleted.
 */
import { ANY_WRITE } from '../../format/dependency.js';
import type { Notice } from '../../format/notice.js';
import type { Payload } from '../../format/record.js';
import { versionOfLog } from '../../format/versions.js';
import type { EntryId } from '../../keys/key.js';
import { CachingError } from '../../util/errors.js';
import type { MaybePromise } from '../../util/steps.js';
import { uniqueId } from '../../util/unique-id.js';
import { UNKNOWN_CLASS } from '../../values/index.js';
import type { RemoteContext } from '../backend-context.js';
import type {
  Backend,
  Claim,
  ClaimRequest,
  Lease,
  LookupContext,
  ReadMode,
  Receipt,
} from '../backend.js';
import type { PendingEntry } from '../entry.js';
import { EXCLUSIVE } from '../leases.js';
import { WriteBatch } from '../write-batch.js';
import type { LogCheckpoint } from '../write-log.js';
import type { Link } from './connection/link.js';
import type { Payloads } from './payload.js';
import { Records } from './records.js';
import type { RemoteLease } from './remote-claims.js';
import { RemoteLeases } from './remote-leases.js';
import { RemoteReader, type RemoteResult } from './remote-reader.js';
import { RemoteWriter } from './remote-writer.js';
import { Sweeper } from './sweeper.js';
import { readVersion } from './version-keys.js';

export class RemoteBackend implements Backend {
  readonly synchronous = false;
  readonly origin = uniqueId();
  readonly channel: string;
  /** Hears of each write of this backend. */
  onNotice?: (notice: Notice) => void;
  /** Hears that the server has gone back in time. */
  onLoss?: () => void;
  readonly records: Records;
  private readonly reader: RemoteReader;
  readonly leases: RemoteLeases;
  private readonly writer: RemoteWriter;
  private readonly sweeper: Sweeper;

  constructor(
    readonly link: Link,
    payloads: Payloads,
    context: RemoteContext,
  ) {
    const records = (this.records = new Records(link, payloads, context, () => this.onLoss?.()));
    this.channel = records.keys.name;
    this.reader = new RemoteReader(records, context);
    this.leases = new RemoteLeases(records, this.reader, context, this.origin);
    this.writer = new RemoteWriter(records, this.origin, (notice) => this.onNotice?.(notice));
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

  read(id: EntryId, mode: ReadMode, caller?: LookupContext): Promise<RemoteResult> {
    const { reader } = this;
    const { early } = this.leases;
    return (
      (mode === 'use' && caller ? early.read(id, caller) : undefined) ??
      reader.fetch(id, caller, (state) => {
        if (caller?.groupOfClaim) early.noteLookup(state.bytes === undefined);
        return reader.resultOf(id, state, mode, caller);
      })
    );
  }

  claim(request: ClaimRequest): MaybePromise<Claim> {
    return this.leases.claim(request);
  }

  isValid(lease: Lease): Promise<boolean> {
    return this.leases.isValid(lease);
  }

  fill(
    lease: RemoteLease,
    pending: PendingEntry,
    since?: LogCheckpoint,
  ): Promise<Receipt | undefined> {
    const filling = this.leases.fill(lease, pending, since);
    if (lease.group !== EXCLUSIVE) return filling;
    // A `putIfAbsent` is a write, and a near cache may still hold an entry that the server has lost.
    return filling.then(
      (receipt) =>
        receipt && this.writer.announce(new WriteBatch().empty(lease.id)).then(() => receipt),
    );
  }

  release(lease: RemoteLease): Promise<void> {
    return this.leases.release(lease);
  }

  async checkpoint(logKeys: readonly EntryId[], caller?: LookupContext): Promise<LogCheckpoint> {
    const { writeLog } = this.records;
    const reading = logKeys.length === 0 ? writeLog.position() : writeLog.exchange(logKeys);
    const ahead = caller && this.writer.readAhead(caller);
    const checkpoint = writeLog.checkpointAt(await reading, logKeys);
    if (ahead) await ahead;
    return checkpoint;
  }

  write(batch: WriteBatch, since?: LogCheckpoint): Promise<EntryId[]> {
    this.sweeper.consider(batch);
    return this.writer.write(batch, since);
  }

  /** The present version of a log key, for an entry that depends on it. */
  versionOf(logKey: EntryId): Promise<number> {
    const { link, keys, writeLog, readWeight } = this.records;
    if (logKey !== ANY_WRITE) return readVersion(link, keys, logKey, readWeight);
    return link.connection.keepsLogLocal
      ? Promise.resolve(0)
      : writeLog.position().then(versionOfLog);
  }

  discardLog(): Promise<void> {
    return this.records.writeLog.discard();
  }

  usage(): undefined {
    return undefined;
  }

  async close(): Promise<void> {
    await Promise.all([this.leases.close(), this.sweeper.close()]);
  }
}
