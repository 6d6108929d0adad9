/*
 * A server that restarts from a snapshot, or a replica that takes over, may lack the latest writes, and
 * so have entries that were evicted. A journal shows that: it has fewer writes than this process has
 * seen. Others may have raised its count again by then, so each write also stamps a subject that is
 * this process's own.
 */
import { hash32 } from '../../../keys/hash.js';
import type { JournalExchange, JournalReply } from '../../../stores/cache-store.js';
import { newToken } from '../../leases.js';

/** What was known of the journal as a request went out. */
export interface Testimony {
  readonly journal: string;
  readonly count: number;
  /** The count of this process's last write. */
  readonly own: number;
  readonly losses: number;
}

export class Witness {
  readonly subject = hash32(newToken());
  known?: Testimony;
  /** From an interruption until the journal is read. A new journal then counts as a loss. */
  private inDoubt = false;
  private losses = 0;

  constructor(
    private readonly exchange: (exchange: JournalExchange) => Promise<JournalReply>,
    private readonly lost: () => void,
  ) {}

  interrupted(): void {
    this.inDoubt = true;
  }

  /** Makes an exchange for its own subject alone. */
  async ask(writes: boolean): Promise<void> {
    const { known, subject } = this;
    const reply = await this.exchange({ read: [subject], write: writes ? [subject] : [] });
    this.compare(known, reply, reply.stamps[0], writes);
  }

  /** `own` is the stamp of its subject, if that was read. */
  compare(
    expected: Testimony | undefined,
    { journal, count }: JournalReply,
    own: number,
    wrote: boolean,
  ): void {
    if (expected !== undefined && expected.losses !== this.losses) return;
    const wentBack =
      expected?.journal === journal
        ? count < expected.count || own < expected.own
        : expected !== undefined && this.inDoubt;
    this.inDoubt = false;
    if (wentBack) {
      this.known = undefined;
      this.losses++;
      return this.lost();
    }
    const known = this.known?.journal === journal ? this.known : undefined;
    const latest = Math.max(known?.count ?? 0, wrote ? count + 1 : count);
    this.known = {
      journal,
      count: latest,
      own: wrote ? count + 1 : (known?.own ?? 0),
      losses: this.losses,
    };
  }
}
