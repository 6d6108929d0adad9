/*
 * A cache on several independent servers. Each has its own version keys and write log, so an entry depends
 * on nothing but its own server, and tag evictions and clears go to all of them.
 */
import type { Payload } from '../../format/record.js';
import type { EntryId } from '../../keys/key.js';
import { CachingError } from '../../util/errors.js';
import { allDone, type MaybePromise } from '../../util/steps.js';
import type {
  Backend,
  Checkpoint,
  Claim,
  ClaimRequest,
  Lease,
  LookupContext,
  LookupResult,
  ReadMode,
  Receipt,
} from '../backend.js';
import type { PendingEntry } from '../entry.js';
import { WriteBatch } from '../write-batch.js';
import { LogCheckpoint } from '../write-log.js';
import type { OutageBackend } from './outage-backend.js';
import type { RemoteLease } from './remote-claims.js';

class ShardedCheckpoint implements Checkpoint {
  readonly fingerprint: string;

  constructor(readonly checkpoints: ReadonlyMap<OutageBackend, Checkpoint>) {
    // A dead shard's fingerprint follows every write that this process aims at it. Any live shard has
    // seen the same tag evictions and clears, and looks the same from every process.
    const all = [...checkpoints.values()];
    const live = all.filter((checkpoint) => checkpoint instanceof LogCheckpoint);
    const versions = (live.length > 0 ? live : all).map(({ fingerprint: version }) => version);
    // Processes may list their servers in different orders.
    this.fingerprint = versions.sort().join(' ');
  }

  async isUnchanged(logKeys: readonly EntryId[]): Promise<boolean> {
    const answers = Array.from(this.checkpoints.values(), async (each) =>
      each.isUnchanged(logKeys),
    );
    return !(await Promise.all(answers)).includes(false);
  }
}

const isEntry = (logKey: EntryId): boolean => !String(logKey).startsWith('~!');

export class ShardedBackend implements Backend {
  readonly synchronous = false;

  constructor(
    private readonly name: string,
    private readonly shards: readonly OutageBackend[],
    private readonly indexOf: (key: string) => number,
  ) {}

  /** A value is packed before its key is known, so it must fit every server. */
  pack(value: unknown): Payload {
    const payload = this.shards[0].pack(value);
    for (const { direct } of this.shards) {
      const { largestValue = Infinity } = direct.link.connection;
      if (payload.bytes.length <= largestValue) continue;
      throw new CachingError(
        'UNSTORABLE_VALUE',
        `a value of ${payload.bytes.length} bytes is over the server's item limit, which leaves room for ${largestValue}.`,
      );
    }
    return payload;
  }

  unpack(packed: Payload): unknown {
    return this.shards[0].unpack(packed);
  }

  read(id: EntryId, mode: ReadMode, caller?: LookupContext): Promise<LookupResult> {
    return this.shardOf(id).read(id, mode, caller);
  }

  claim(request: ClaimRequest): MaybePromise<Claim> {
    return this.shardOf(request.id).claim(request);
  }

  isValid(lease: Lease): Promise<boolean> {
    return this.shardOf(lease.id).isValid(lease);
  }

  async fill(
    lease: RemoteLease,
    pending: PendingEntry,
    since?: ShardedCheckpoint,
  ): Promise<Receipt | undefined> {
    const shard = this.shardOf(lease.id);
    const checkpoint = since?.checkpoints.get(shard);
    if (since === undefined || checkpoint !== undefined)
      return shard.fill(lease, pending, checkpoint);
    await shard.release(lease);
    return undefined;
  }

  release(lease: RemoteLease): Promise<void> {
    return this.shardOf(lease.id).release(lease);
  }

  /** A checkpoint that names an entry concerns that entry's server alone. Any other concerns them all. */
  async checkpoint(logKeys: readonly EntryId[]): Promise<Checkpoint> {
    const homes = new Set(logKeys.filter(isEntry).map((id) => this.shardOf(id)));
    const checkpoints = Array.from(
      homes.size > 0 ? homes : this.shards,
      async (shard) => [shard, await shard.checkpoint(logKeys)] as const,
    );
    return new ShardedCheckpoint(new Map(await Promise.all(checkpoints)));
  }

  async write(batch: WriteBatch, since?: ShardedCheckpoint): Promise<EntryId[]> {
    const writes = Array.from(this.split(batch), ([shard, part]) =>
      shard.write(part, since?.checkpoints.get(shard)),
    );
    return (await allDone(writes)).flat();
  }

  usage(): undefined {
    return undefined;
  }

  async close(): Promise<void> {
    await allDone(this.shards.map((shard) => shard.close()));
  }

  /** A key and its twin share a server, so that a write to one needs no other. */
  shardOf(id: EntryId): OutageBackend {
    return this.shards[this.indexOf(`${this.name}:${String(id).replace(/^~'/, '~')}`)];
  }

  private split(batch: WriteBatch): Map<OutageBackend, WriteBatch> {
    const parts = new Map<OutageBackend, WriteBatch>();
    if (batch.cleared || batch.tags.size > 0) {
      for (const shard of this.shards) {
        const part = batch.cleared ? new WriteBatch().clear() : new WriteBatch();
        parts.set(shard, part.evictTags(batch.tags));
      }
    }
    for (const [id, pending] of batch.entries) {
      const shard = this.shardOf(id);
      const part = parts.get(shard) ?? new WriteBatch();
      parts.set(shard, part.set(id, pending));
    }
    for (const id of batch.evicted) parts.get(this.shardOf(id))?.evicted.push(id);
    return parts;
  }
}
