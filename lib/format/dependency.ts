/*
 * What an entry can depend on: a name, rows, or another entry with the tags and the clear that can remove it.
 * Each has a log key, whose spelling is stored in records and so never changes. The list is flat: an
 * outer entry has the dependencies of its inner entries too, so nothing has to cascade.
 */
import type { EntryId } from '../keys/key.js';
import type { Facts } from './facts.js';

/** Something that an entry was made from. */
export interface Dependency {
  /** The cache of an inner entry. For a name, the cache on whose store its version key lies. */
  readonly cache: string;
  readonly logKey: EntryId;
  /** The version that the load observed, or 0 if only this process can tell whether it has changed. */
  readonly version: number;
  /** The server that has the version, on a store of several. */
  readonly server: string;
  /** For rows. Their version is one more than the position of the log at which they were read. */
  readonly facts?: Facts;
}

/** A dependency that has been written. */
export interface ChangedDependency extends Dependency {
  /** For rows, the hash of their table's name, unless the write is too old to be remembered. */
  readonly table?: number;
  /** The bits of `WRITE_KINDS`. */
  readonly kinds?: number;
}

export const NO_DEPENDENCIES: readonly Dependency[] = [];

/** Written by every write to a cache. */
export const ANY_WRITE = '~!any';
/** Written by every invalidation of a name. */
export const ANY_NAME = '~!names';
/** Written when a store has lost track of single names, as after a long outage. */
export const ALL_NAMES = '~!names:all';
const NAME = '~!name:';
/** The log key of rows ends in the id of the write log that their position belongs to. */
export const ROWS = '~!rows:';

export const logKeyOfName = (name: string): string => NAME + name;

/** Rows count too, since every write to them invalidates their table's name. */
export const isAboutNames = ({ logKey, facts }: Dependency): boolean =>
  facts !== undefined || (typeof logKey === 'string' && logKey.startsWith('~!name'));

export const nameOf = ({ logKey }: Dependency): string | undefined =>
  typeof logKey === 'string' && logKey.startsWith(NAME) ? logKey.slice(NAME.length) : undefined;

/** A dependency with no observed version, which only this process can check. */
export const localDependency = (cache: string, logKey: EntryId): Dependency => ({
  cache,
  logKey,
  version: 0,
  server: '',
});

export const dependencyOnName = (name: string): Dependency =>
  localDependency('', logKeyOfName(name));

/** Text that stands for one log key of one cache, among those of all caches. */
export const idWithin = (cache: string, logKey: EntryId): string =>
  `${cache.length}:${cache}${typeof logKey === 'number' ? '#' : ':'}${logKey}`;

/** What this process calls a dependency. A name is the same name on every store. */
export const idOf = (dependency: Dependency): string =>
  isAboutNames(dependency)
    ? (dependency.logKey as string)
    : idWithin(dependency.cache, dependency.logKey);
