import type { EntryId } from '../../keys/key.js';
import { ALL_NAMES, ANY_WRITE, local, nameOf } from '../dependency.js';
import { WriteBatch } from '../write-batch.js';
import { CLEAR, type LogCheckpoint, type LogReading, logKeyOfTag } from '../write-log.js';
import type { Link } from './connection/link.js';
import type { OutageBackend } from './outage-backend.js';
import type { VersionSource } from './remote-dependencies.js';
import { versionOfLog } from './versions.js';

/*
 * The names on one server. They are the tags of a cache that has no name and no entries, so they have
 * version keys and a write log, and their writes are replayed after an outage, like any others.
 */

/** A name's version key, which was not deleted between a checkpoint and the moment it was read. */
export interface Pin {
  readonly version: number;
  readonly epoch: number;
}

export class RemoteNames implements VersionSource {
  readonly link: Link;

  constructor(private readonly backend: OutageBackend) {
    this.link = backend.direct.link;
  }

  invalidate(names: readonly string[]): Promise<unknown> {
    return this.backend.write(new WriteBatch().evictTags(names));
  }

  /** Gives nothing if the store fails. */
  position(): Promise<LogCheckpoint | undefined> {
    return this.backend.position().catch(() => undefined);
  }

  versionOf(logKey: EntryId): Promise<number> {
    const name = nameOf(local('', logKey));
    if (name !== undefined) return this.backend.versionOf(logKeyOfTag(name));
    return this.backend.versionOf(logKey === ALL_NAMES ? CLEAR : ANY_WRITE);
  }

  /**
   * Makes the version keys last for `life` ms, and gives those of the names that were not invalidated since.
   * The version keys come first: a write that the write log does not show yet will delete them.
   */
  async pin(
    names: readonly string[],
    since: LogCheckpoint,
    life: number,
    earlier: readonly (Pin | undefined)[],
  ): Promise<(Pin | undefined)[]> {
    const { versionKeys, writeLog } = this.backend.direct.records;
    await this.backend.replayed();
    const until = this.link.clock.now() + life;
    const [epoch] = await Promise.all([
      versionKeys.epoch(),
      ...names.map((name) => versionKeys.read(name)),
    ]);
    const read = [CLEAR, ...names.map(logKeyOfTag)];
    let versions = versionKeys.guess(names, epoch, until);
    let result = versions && (await writeLog.run({ since, read, swaps: versions.swaps ?? [] }));
    if (!versions || !result || result.held.includes(false)) {
      versions = await versionKeys.tags(names, epoch, until);
      result = await writeLog.run({ read, swaps: [] });
    }
    const now = result.before as LogReading;
    return versions.tags.map(([name, version], index) => {
      const isKnown = earlier[index]?.version === version && earlier[index].epoch === epoch;
      return isKnown || since.isUnchangedIn(now, [CLEAR, logKeyOfTag(name)])
        ? { version, epoch }
        : undefined;
    });
  }

  /** The version of "any name", if none of these was invalidated since. */
  async pinAll(names: readonly string[], since: LogCheckpoint): Promise<number | undefined> {
    await this.backend.replayed();
    const logKeys = [CLEAR, ...names.map(logKeyOfTag)];
    const now = await this.backend.direct.records.writeLog.exchange(logKeys);
    const isSeen = !this.link.connection.keepsLogLocal;
    return isSeen && since.isUnchangedIn(now, logKeys) ? versionOfLog(now) : undefined;
  }

  close(): Promise<void> {
    return this.backend.close();
  }
}
