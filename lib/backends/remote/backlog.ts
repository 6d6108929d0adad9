/*
 * The writes that a store has missed. Each is replayed as an eviction once the store is back, since
 * its value may be old by then. The backlog is bounded: if it grows too long, or the store keeps
 * refusing it, or the store has lost writes, one clear takes its place.
 */
import type { EntryId } from '../../keys/key.js';
import { WriteBatch } from '../write-batch.js';
import type { RemoteBackend } from './remote-backend.js';

/** Past this many missed evictions, one clear is replayed instead. */
const MAX_MISSED = 5_000;
const RETRY = 250;
/** After so many tries that a working server has refused, a clear is replayed instead: it is the simplest write. */
const PATIENCE = 8;

export class Backlog {
  private missed = new WriteBatch();
  /** The missed writes whose replay is on its way. */
  private sent?: WriteBatch;
  private replaying?: Promise<void>;
  private retry?: NodeJS.Timeout;
  private refusals = 0;
  private wentBack = false;
  private closed = false;

  constructor(private readonly remote: RemoteBackend) {
    remote.link.onRecovery.add(() => this.replayQuietly());
    remote.onLoss = () => {
      this.wentBack = true;
      this.add(new WriteBatch().clear());
      this.replayQuietly();
    };
  }

  get isEmpty(): boolean {
    return this.missed.size === 0 && this.replaying === undefined;
  }

  /**
   * Whether an entry may be used ahead of the replay: the replay waits for a shard that is down, and
   * does not concern the entry.
   */
  spares(id: EntryId, tags: readonly string[] | undefined): boolean {
    const concerns = (batch: WriteBatch): boolean =>
      batch.cleared || batch.entries.has(id) || (tags ? batch.covers(tags) : batch.tags.size > 0);
    return (
      this.remote.link.isPartlyDown && !concerns(this.missed) && !(this.sent && concerns(this.sent))
    );
  }

  add(batch: WriteBatch): void {
    if (this.closed) return;
    if (!this.missed.cleared) this.missed.append(batch.withoutValues());
    if (this.missed.cleared || this.missed.size > MAX_MISSED) this.missed.clear();
    this.retry ??= setTimeout(() => this.tryAgain(), RETRY).unref();
  }

  async replay(): Promise<void> {
    while (!this.isEmpty) await (this.replaying ??= this.replayOnce());
  }

  /** Tries the replay once more, and rejects if that fails. */
  async close(): Promise<void> {
    try {
      if (this.missed.size > 0 && !this.remote.link.isUp) await this.remote.link.probe();
      await this.replay();
    } finally {
      this.closed = true;
      this.missed = new WriteBatch();
      clearTimeout(this.retry);
    }
  }

  private tryAgain(): void {
    this.retry = undefined;
    if (this.isEmpty || !this.remote.link.takesWrites) this.refusals = 0;
    else if (++this.refusals > PATIENCE) this.missed.clear();
    this.replayQuietly();
  }

  private replayQuietly(): void {
    this.replay().catch(() => undefined);
  }

  private async replayOnce(): Promise<void> {
    const { remote } = this;
    try {
      // This call fails at once while the breaker is open, before any work is spent on the batch.
      await remote.link.call(() => Promise.resolve());
      [this.sent, this.missed] = [this.missed, new WriteBatch()];
      // After a rollback the server would reuse sequence numbers, so start a new log.
      if (this.wentBack) await remote.discardLog();
      this.wentBack = false;
      await remote.write(this.sent);
      this.refusals = 0;
    } catch (error) {
      this.add(this.sent ?? new WriteBatch());
      throw error;
    } finally {
      this.sent = this.replaying = undefined;
    }
  }
}
