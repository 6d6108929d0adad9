import type { Dependency } from '../format/record.js';
import type { EntryId } from '../keys/key.js';
import type { Clock } from '../options/clock.js';
import type { Copier } from '../values/index.js';
import type { Dependents } from './dependents.js';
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

/** What a backend needs from its cache and its app. */
export interface BackendContext {
  readonly name: string;
  readonly settings: BackendSettings;
  readonly clock: Clock;
  readonly copier: Copier;
  readonly dependents: Dependents;
  /** Whether its methods note dependencies. What a process without them has stored is then a miss. */
  expectsDependencies: boolean;
  /** Tells of an entry that left without being asked to. */
  dropped(id: EntryId, cause: 'expired' | 'capacity' | Dependency): void;
  /** Tells of a problem that fails no operation. */
  readonly report: (error: unknown, id?: EntryId) => void;
}
