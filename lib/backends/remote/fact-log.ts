/*
 * Follows a server's fact log (stores/redis/fact-scripts.ts), so that an entry's rows can be checked in this process.
 * Each lookup asks for the log's tail beside the entry, and the callers of one tick share that request. The answer
 * covers every write that had returned before the lookup began, so the check is as current as a read of version keys.
 */
import { nextTick } from 'node:process';
import { ALL_VOID, decodeFacts } from '../../format/facts.js';
import type { FactPosition, FactTail } from '../../stores/cache-store.js';
import { FactTable } from '../fact-table.js';
import type { OutageBackend } from './outage-backend.js';

/** The writes to names that this process knows of, by the sequence numbers of one write log. */
export interface FollowedFacts {
  readonly logId: string;
  readonly table: FactTable;
}

interface Followed extends FollowedFacts {
  position: FactPosition;
}

export class FactLog {
  private followed?: Followed;
  private next?: Promise<FollowedFacts>;
  /** Set while a long tail is read in parts, which later callers wait for and do not repeat. */
  private catchingUp?: Promise<unknown>;

  constructor(private readonly names: OutageBackend) {}

  /** Whether this process has read the log, which then exists on the server. */
  get isFollowed(): boolean {
    return this.followed !== undefined;
  }

  /** Gives a table that has every write up to now. */
  read(): Promise<FollowedFacts> {
    if (this.next !== undefined) return this.next;
    this.next = new Promise<void>((resolve) => nextTick(resolve)).then(() => {
      this.next = undefined;
      return this.readToEnd();
    });
    this.next.catch(() => undefined);
    return this.next;
  }

  private async readToEnd(): Promise<FollowedFacts> {
    if (!this.names.isCaughtUp) await this.names.replayed();
    if (this.catchingUp) await this.catchingUp;
    const isFirst = this.followed === undefined;
    const reading = this.readParts();
    if (isFirst)
      this.catchingUp = Promise.allSettled([reading]).then(() => (this.catchingUp = undefined));
    return reading;
  }

  private async readParts(): Promise<FollowedFacts> {
    const { link, direct } = this.names;
    const { factLog, writeLog } = direct.records.keys;
    const { losses } = link;
    for (let goal: FactTail | undefined; ;) {
      const tail = await link.readFacts(factLog, writeLog, this.followed?.position);
      link.assertNoLossSince(losses);
      const followed = this.take(tail);
      if (goal?.to.epoch !== tail.to.epoch) goal = tail;
      if (followed.position.sequence >= goal.last) return followed;
    }
  }

  /** Answers may overlap, since several requests can be on their way from one position. */
  private take({ logId, from, to, records }: FactTail): Followed {
    const isContinued =
      this.followed?.position.epoch === to.epoch && from <= this.followed.position.sequence;
    const followed = (isContinued && this.followed) || {
      logId,
      table: new FactTable(from),
      position: { ...to, sequence: from },
    };
    const known = followed.position.sequence;
    records.forEach((record, index) => {
      const sequence = from + index + 1;
      if (sequence > known && record.length > 0)
        followed.table.append(decodeFacts(record) ?? Int32Array.of(0, ALL_VOID), sequence);
    });
    if (to.sequence > known) followed.position = to;
    return (this.followed = followed);
  }
}
