/* `retryAfter`: once a stale entry has been the fallback for a failed load, it answers with no new load for a while. */
import type { Entry } from '../../backends/entry.js';
import type { EntryId } from '../../keys/key.js';
import type { Clock } from '../../options/clock.js';
import { Recent } from '../../util/recent.js';

const REMEMBERED = 10_000;

export class Backoff {
  private readonly byId = new Recent<EntryId, { writtenAt: number; until: number }>(REMEMBERED);

  constructor(
    private readonly retryAfter: number,
    private readonly clock: Clock,
  ) {}

  begin(id: EntryId, { writtenAt }: Entry): void {
    if (this.retryAfter > 0)
      this.byId.set(id, { writtenAt, until: this.clock.now() + this.retryAfter });
  }

  isOn(id: EntryId): boolean {
    return this.retryAfter > 0 && (this.byId.get(id)?.until ?? -Infinity) > this.clock.now();
  }

  /** Whether this is the entry that the backoff began with. A newer one has had no failed load. */
  covers(id: EntryId, { writtenAt }: Entry): boolean {
    return this.byId.get(id)?.writtenAt === writtenAt;
  }
}
