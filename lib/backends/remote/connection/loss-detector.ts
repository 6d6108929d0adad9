/*
 * A server that restarts from a snapshot, or a replica that takes over, may lack the latest writes,
 * and so have entries that were evicted. A write log shows that: its position is behind what this
 * process has seen. Others may have advanced it again by then, so each write also logs a key that
 * is this process's own, and whose last write cannot go back.
 */
import { hash32 } from '../../../keys/hash.js';
import type { LogExchange, LogReply } from '../../../stores/cache-store.js';
import { uniqueId } from '../../../util/unique-id.js';

/** What was known of the write log as a request went out. */
export interface KnownPosition {
  readonly logId: string;
  readonly sequence: number;
  /** The sequence number of this process's last write. */
  readonly own: number;
  readonly losses: number;
}

export class LossDetector {
  readonly logKey = hash32(uniqueId());
  known?: KnownPosition;
  /**
   * Set from an interruption until the write log is read. Meanwhile, a log with a new id counts as a
   * loss.
   */
  private inDoubt = false;
  private losses = 0;

  constructor(
    private readonly exchange: (exchange: LogExchange) => Promise<LogReply>,
    private readonly lost: () => void,
  ) {}

  interrupted(): void {
    this.inDoubt = true;
  }

  /** Reads the detector's own log key, and writes it too if `writes` is set. */
  async ask(writes: boolean): Promise<void> {
    const { known, logKey } = this;
    const reply = await this.exchange({ read: [logKey], write: writes ? [logKey] : [] });
    this.compare(known, reply, reply.stamps[0], writes);
  }

  /**
   * Reports a loss if the reply is behind what was known. `own` is the last write to the detector's log
   * key.
   */
  compare(
    expected: KnownPosition | undefined,
    { journal, count }: LogReply,
    own: number,
    wrote: boolean,
  ): void {
    if (expected !== undefined && expected.losses !== this.losses) return;
    const wentBack =
      expected?.logId === journal
        ? count < expected.sequence || own < expected.own
        : expected !== undefined && this.inDoubt;
    this.inDoubt = false;
    if (wentBack) {
      this.known = undefined;
      this.losses++;
      return this.lost();
    }
    const known = this.known?.logId === journal ? this.known : undefined;
    const latest = Math.max(known?.sequence ?? 0, wrote ? count + 1 : count);
    this.known = {
      logId: journal,
      sequence: latest,
      own: wrote ? count + 1 : (known?.own ?? 0),
      losses: this.losses,
    };
  }
}
