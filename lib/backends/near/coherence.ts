/*
 * Keeps a near cache in step with its store. Notices make it prompt, and the write log makes it
 * safe. Every write has a sequence number in the log, and its notice carries that number. Four
 * times a second, a beat reads the log's position: memory may answer only while all writes up to a
 * recent reading have been heard of. So a lost notice, a silent link or a writer that died half way
 * cannot keep an old value alive for a second.
 */
import { decodeNotice, type Notice } from '../../format/notice.js';
import type { Clock } from '../../options/clock.js';
import { Deadlines } from '../remote/connection/deadlines.js';
import type { OutageBackend } from '../remote/outage-backend.js';
import { PROMPT_WRITE } from '../remote/remote-writer.js';
import { WriteBatch } from '../write-batch.js';
import type { LogCheckpoint } from '../write-log.js';

const BEAT = 250;
const TRUST = 900;
/** After so many beats with no read, the beating stops until the next one. Some hosts bill each command. */
const IDLE_BEATS = 6;
/** Notices beyond a gap are kept until it closes, but not without bound. */
const MAX_AHEAD = 100_000;

interface Mirror {
  invalidate(batch: WriteBatch): void;
  dropAll(): void;
  /** Memory may answer until then, by the app's clock. */
  trustUntil(time: number): void;
}

interface Position {
  readonly logId: string;
  readonly sequence: number;
  readonly askedAt: number;
}

export class Coherence {
  /** The last reading of the log. There is none while memory is not trusted at all. */
  private last?: Position;
  /** Every write up to this sequence number has been heard of. */
  private heard = 0;
  private readonly ahead = new Map<number, string>();
  /** How many beats must still drop memory, for writes that were under way at the first reading. */
  private doubts = 0;
  /** Counts how often trust was lost. A beat that spans a change of this count is discarded. */
  private losses = 0;
  private nextBeat?: NodeJS.Timeout;
  private lapse?: NodeJS.Timeout;
  private stopped = false;
  /** How many beats have passed since the last read. A peek at memory resets it. */
  idleBeats = 0;
  private isAsleep = false;

  constructor(
    private readonly remote: OutageBackend,
    private readonly mirror: Mirror,
    private readonly clock: Clock,
  ) {
    remote.direct.onNotice = (notice) => this.count(notice);
    mirror.trustUntil(-Infinity);
  }

  async beat(): Promise<void> {
    const { losses } = this;
    clearTimeout(this.nextBeat);
    try {
      if (this.last === undefined) await this.subscribe();
      const askedAt = this.clock.now();
      const { logId, sequence }: LogCheckpoint = await this.remote.position();
      if (losses === this.losses) this.review({ logId, sequence, askedAt });
    } catch {
      // Callers meet the same failure, and report it.
      if (losses === this.losses) this.lose(BEAT);
    }
  }

  /** Hears of a read that is no peek, and restarts the beat if it has stopped. */
  wake(): void {
    this.idleBeats = 0;
    if (!this.isAsleep || this.stopped) return;
    this.isAsleep = false;
    void this.beat();
  }

  stop(): void {
    this.stopped = true;
    this.lose(0);
  }

  private async subscribe(): Promise<void> {
    const { link, channel, origin } = this.remote.direct;
    const { broadcast } = link.connection;
    if (broadcast === undefined) return;
    const received = (message: string): void => {
      const notice = decodeNotice(message);
      if (notice === undefined || notice.origin === origin) return;
      const { cleared, ids, tags } = notice.written;
      const batch = new WriteBatch().evictTags(tags);
      for (const id of ids) batch.empty(id);
      this.mirror.invalidate(cleared ? batch.clear() : batch);
      this.count(notice);
    };
    await link.call(() => Promise.resolve());
    try {
      // The subscription has a deadline of its own: a bad subscriber link must not open the breaker for
      // reads.
      const listening = broadcast.subscribe(channel, received, () => this.lose(BEAT));
      await new Deadlines(Math.max(2_000, link.settings.timeout)).watch(listening);
    } catch (error) {
      link.suspect(error);
      broadcast.reset();
      throw error;
    }
  }

  private review(now: Position): void {
    const { last } = this;
    const { link } = this.remote.direct;
    if (last === undefined) {
      this.mirror.dropAll();
      // A write that is logged but not done counts as heard of, so the loss of its notice would leave
      // no gap.
      this.doubts = now.sequence === 0 ? 0 : Math.ceil(PROMPT_WRITE / BEAT);
      this.heard = now.sequence;
      for (const sequence of this.ahead.keys())
        if (sequence <= now.sequence) this.ahead.delete(sequence);
    } else if (
      now.logId !== last.logId ||
      now.sequence < last.sequence ||
      this.heard < last.sequence
    ) {
      if (now.logId === last.logId) link.connection.broadcast?.reset();
      // The write that was missed may still be under way.
      return this.lose(PROMPT_WRITE);
    } else if (this.doubts > 0) {
      this.doubts--;
      this.mirror.dropAll();
    }
    this.last = now;
    this.advance();
    const { askedAt } = this.heard >= now.sequence ? now : (last ?? now);
    this.mirror.trustUntil(askedAt + TRUST);
    // The timer covers a clock that stands still or is set back.
    clearTimeout(this.lapse);
    this.lapse = setTimeout(
      () => this.mirror.trustUntil(-Infinity),
      TRUST - (askedAt === now.askedAt ? 0 : BEAT),
    ).unref();
    this.beatIn(BEAT);
  }

  private count({ logId, sequence }: Notice): void {
    const known = this.last !== undefined && (logId !== this.last.logId || sequence <= this.heard);
    if (!known && this.ahead.size < MAX_AHEAD) this.ahead.set(sequence, logId);
    this.advance();
  }

  private advance(): void {
    while (this.last !== undefined && this.ahead.get(this.heard + 1) === this.last.logId) {
      this.ahead.delete(++this.heard);
    }
  }

  private lose(pause: number): void {
    this.losses++;
    this.last = undefined;
    this.ahead.clear();
    this.mirror.trustUntil(-Infinity);
    this.mirror.dropAll();
    clearTimeout(this.lapse);
    this.beatIn(pause);
  }

  private beatIn(delay: number): void {
    clearTimeout(this.nextBeat);
    this.isAsleep = false;
    if (this.stopped) return;
    this.nextBeat = setTimeout(() => {
      this.isAsleep = ++this.idleBeats > IDLE_BEATS;
      if (this.isAsleep) this.mirror.trustUntil(-Infinity);
      else void this.beat();
    }, delay).unref();
  }
}
