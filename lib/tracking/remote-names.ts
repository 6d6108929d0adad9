/*
 * Names on a server. They are the tags of a cache that has no name and no entries. So each has a version
 * key, they share one write log, and their invalidations are replayed after an outage like any eviction.
 */
import type { Server } from '../backends/remote/server.js';
import { WriteBatch } from '../backends/write-batch.js';
import type { LogCheckpoint, LogReading } from '../backends/write-log.js';
import { ALL_NAMES, ANY_WRITE, type Dependency, nameOf } from '../format/dependency.js';
import { CLEAR, logKeyOfTag } from '../format/log-keys.js';
import { versionOfLog } from '../format/versions.js';
import type { WriteSet } from '../format/write-set.js';

/** What a name's version key held, at a moment when the name had not been invalidated since the load began. */
export interface ObservedVersion {
  readonly version: number;
  /** The version of all names together. */
  readonly epoch: number;
}

export function invalidateNames(server: Server, names: WriteSet): Promise<unknown> {
  return server.names().write(new WriteBatch().evictTags(names));
}

/** The present version of a dependency on a name, on all names or on any name. */
export function readNameVersion(server: Server, dependency: Dependency): Promise<number> {
  const name = nameOf(dependency);
  if (name !== undefined) return server.names().versionOf(logKeyOfTag(name));
  return server.names().versionOf(dependency.logKey === ALL_NAMES ? CLEAR : ANY_WRITE);
}

/**
 * Makes the names' version keys last for `life` ms, and gives the version of each name that was not
 * invalidated since the checkpoint. A name that still has its `earlier` version was not, whatever the log has forgotten.
 */
export async function observeNames(
  server: Server,
  names: readonly string[],
  since: LogCheckpoint,
  life: number,
  earlier: readonly (ObservedVersion | undefined)[],
): Promise<(ObservedVersion | undefined)[]> {
  const backend = server.names();
  const { versionKeys, writeLog } = backend.direct.records;
  await backend.replayed();
  const until = server.link.clock.now() + life;
  const [epoch] = await Promise.all([
    versionKeys.epoch(),
    ...names.map((name) => versionKeys.read(name)),
  ]);
  // The version keys come before the log: a write that the log does not show yet will delete them.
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

/** Gives the version of "any name", unless one of these names was invalidated since the checkpoint. */
export async function observeAnyName(
  server: Server,
  names: readonly string[],
  since: LogCheckpoint,
): Promise<number | undefined> {
  const backend = server.names();
  await backend.replayed();
  const logKeys = [CLEAR, ...names.map(logKeyOfTag)];
  const now = await backend.direct.records.writeLog.exchange(logKeys);
  const isShared = !server.link.connection.keepsLogLocal;
  return isShared && since.isUnchangedIn(now, logKeys) ? versionOfLog(now) : undefined;
}
