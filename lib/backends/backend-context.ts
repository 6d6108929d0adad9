import type { ChangedDependency, Dependency } from '../format/dependency.js';
import type { EntryId } from '../keys/key.js';
import type { Clock } from '../options/clock.js';
import type { Copier } from '../values/index.js';
import type { PolicyName } from './memory/policy.js';

/** The settings that a backend acts on. Times are milliseconds, and `Infinity` is no limit. */
export interface BackendSettings {
  readonly ttl: number;
  readonly idle: number;
  readonly maxEntries: number;
  readonly maxBytes: number;
  readonly policy: PolicyName;
  readonly copy: boolean;
  readonly loadWait: number;
  readonly refreshAfter: number;
  /** Whether anything asks when an entry was written. */
  readonly keepsAges: boolean;
  /** How long an entry is kept past its expiry. */
  readonly staleIfError: number;
  readonly version: string | undefined;
}

/** A backend in memory, whose entries are evicted when a dependency is written. */
export interface DependentsHolder {
  /** Evicts the entries that depend on any of these ids. Gives the function that tells event listeners. */
  evictDependents(ids: readonly string[]): () => void;
}

/** This process's writes to dependencies. Tracking implements it. */
export interface DependencyLog {
  /** Until an app meets a dependency, its writes are not logged. */
  isOn: boolean;
  readonly sequence: number;
  /** Gives one of the dependencies that has been written after that position, if any has. */
  changedSince(
    dependencies: readonly Dependency[],
    sequence: number,
  ): ChangedDependency | undefined;
  subscribe(holder: DependentsHolder): void;
}

/** The versions that are being read for one lookup. */
export type VersionReads = Map<string, Promise<unknown>>;

export type Validity =
  | { readonly kind: 'unchanged' | 'unknown' }
  | { readonly kind: 'changed'; readonly dependency: ChangedDependency };

/** Compares the versions that an entry on a store carries with the present ones. Tracking implements it. */
export interface VersionChecker {
  /** Starts to read versions, so that their keys travel with whatever else this tick reads. */
  prefetch(list: readonly Dependency[]): VersionReads;
  /** Never rejects: a version that cannot be read is `unknown`. */
  check(list: readonly Dependency[], prefetched?: VersionReads): Promise<Validity>;
}

/** What a backend on a store needs from its cache and its app. */
export interface RemoteContext {
  readonly name: string;
  readonly settings: Pick<
    BackendSettings,
    'ttl' | 'idle' | 'loadWait' | 'staleIfError' | 'version'
  >;
  readonly clock: Clock;
  /** Without it, an entry that has dependencies is a miss. */
  readonly remoteDependencies?: VersionChecker;
  /** Whether the cache's methods note dependencies. An entry from a process whose methods do not is then a miss. */
  readonly expectsDependencies: () => boolean;
  /** Tells of an entry that left without being asked to. */
  readonly dropped: (id: EntryId, cause: 'expired' | 'capacity' | ChangedDependency) => void;
  /** Tells of a problem that fails no operation. */
  readonly report: (error: unknown, id?: EntryId) => void;
}

/** What any backend needs from its cache and its app. */
export interface BackendContext extends RemoteContext {
  readonly settings: BackendSettings;
  readonly copier: Copier;
  readonly localDependencies: DependencyLog;
}
