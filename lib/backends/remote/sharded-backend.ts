/*
 * A cache on several independent servers. Each has its own markers and journal, so an entry depends
 * on nothing but its own server, and tag evictions and clears go to all of them.
 */
import type { Payload } from '../../format/record.js';
import type { EntryId } from '../../keys/key.js';
import { CachingError } from '../../util/errors.js';
import { allDone, type MaybePromise } from '../../util/steps.js';
import type {
  Checkpoint,
  Claim,
  ClaimRequest,
  Lease,
  ReadMode,
  Region,
  Visit,
} from '../backend.js';
import type { Draft } from '../entry.js';
import { Changes } from '../write-batch.js';
import { JournalCheckpoint } from '../write-log.js';
import type { OutageRegion } from './outage-backend.js';
import type { SharedLease } from './remote-claims.js';
import type { SharedEntry } from './remote-entry.js';

class ShardedCheckpoint implements Checkpoint {
  readonly version: string;

  constructor(readonly checkpoints: ReadonlyMap<OutageRegion, Checkpoint>) {
    // A dead shard's version follows every write that this process aims at it. Any live one has
    // seen the same tag evictions and clears, and looks the same from every process.
    const all = [...checkpoints.values()];
    const live = all.filter((checkpoint) => checkpoint instanceof JournalCheckpoint);
    const versions = (live.length > 0 ? live : all).map(({ version }) => version);
    // Processes may list their servers in different orders.
    this.version = versions.sort().join(' ');
  }

  async stands(subjects: readonly EntryId[]): Promise<boolean> {
    const answers = Array.from(this.checkpoints.values(), async (each) => each.stands(subjects));
    return !(await Promise.all(answers)).includes(false);
  }
}

const isEntry = (subject: EntryId): boolean => !String(subject).startsWith('~!');

export class ShardedRegion implements Region {
  readonly synchronous = false;

  constructor(
    private readonly name: string,
    private readonly shards: readonly OutageRegion[],
    private readonly indexOf: (key: string) => number,
  ) {}

  /** The key is not known yet, so the value must fit every server. */
  pack(value: unknown): Payload {
    const payload = this.shards[0].pack(value);
    for (const { shared } of this.shards) {
      const { largestValue = Infinity } = shared.link.connection;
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

  read(id: EntryId, mode: ReadMode, visit?: Visit): Promise<SharedEntry | undefined> {
    return this.shardOf(id).read(id, mode, visit);
  }

  claim(request: ClaimRequest): MaybePromise<Claim> {
    return this.shardOf(request.id).claim(request);
  }

  stands(lease: Lease): Promise<boolean> {
    return this.shardOf(lease.id).stands(lease);
  }

  async fill(lease: SharedLease, draft: Draft, since?: ShardedCheckpoint): Promise<boolean> {
    const shard = this.shardOf(lease.id);
    const checkpoint = since?.checkpoints.get(shard);
    if (since === undefined || checkpoint !== undefined)
      return shard.fill(lease, draft, checkpoint);
    await shard.release(lease);
    return false;
  }

  release(lease: SharedLease): Promise<void> {
    return this.shardOf(lease.id).release(lease);
  }

  /** A checkpoint that names an entry concerns that entry's server alone. Any other concerns them all. */
  async checkpoint(subjects: readonly EntryId[]): Promise<Checkpoint> {
    const homes = new Set(subjects.filter(isEntry).map((id) => this.shardOf(id)));
    const checkpoints = Array.from(
      homes.size > 0 ? homes : this.shards,
      async (shard) => [shard, await shard.checkpoint(subjects)] as const,
    );
    return new ShardedCheckpoint(new Map(await Promise.all(checkpoints)));
  }

  async write(changes: Changes, since?: ShardedCheckpoint): Promise<EntryId[]> {
    const writes = Array.from(this.split(changes), ([shard, part]) =>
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
  shardOf(id: EntryId): OutageRegion {
    return this.shards[this.indexOf(`${this.name}:${String(id).replace(/^~'/, '~')}`)];
  }

  private split(changes: Changes): Map<OutageRegion, Changes> {
    const parts = new Map<OutageRegion, Changes>();
    if (changes.cleared || changes.tags.size > 0) {
      for (const shard of this.shards) {
        const part = changes.cleared ? new Changes().clear() : new Changes();
        parts.set(shard, part.evictTags(changes.tags));
      }
    }
    for (const [id, draft] of changes.entries) {
      const shard = this.shardOf(id);
      const part = parts.get(shard) ?? new Changes();
      parts.set(shard, part.set(id, draft));
    }
    for (const id of changes.evicted) parts.get(this.shardOf(id))?.evicted.push(id);
    return parts;
  }
}
