import { type Dependency, NO_DEPENDENCIES } from '../../format/dependency.js';
import type { StoredRecord } from '../../format/record.js';
import type { EntryId } from '../../keys/key.js';
import type { Entry } from '../entry.js';

interface VersionObserver {
  observed(id: EntryId, record: StoredRecord): Dependency[];
}

/** A record as it was read at `now`. Most hits ask for little but the value, so the rest is worked out on demand. */
export class RemoteEntry implements Entry {
  constructor(
    readonly value: unknown,
    readonly variant: string,
    private readonly observer: VersionObserver,
    private readonly id: EntryId,
    private readonly record: StoredRecord,
    private readonly now: number,
  ) {}

  get tags(): readonly string[] {
    return this.record.tags.map(([tag]) => tag);
  }

  get dependencies(): readonly Dependency[] {
    return this.record.dependencies ?? NO_DEPENDENCIES;
  }

  get writtenAt(): number {
    return this.record.writtenAt;
  }

  get age(): number {
    return this.now - this.record.writtenAt;
  }

  get life(): number {
    return this.record.ttlEndsAt - this.now;
  }

  /** Milliseconds until it expires, unless it is used. */
  get remaining(): number {
    return this.record.expiresAt - this.now;
  }

  observed(): Dependency[] {
    return this.observer.observed(this.id, this.record);
  }
}
