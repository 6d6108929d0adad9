/*
 * Follows the database transactions of one app. A source, or the user through `CacheTransactions`,
 * runs each transaction's work through it, and code finds its transaction in the async context.
 * Participants note where their logs stand before the transaction begins, and are given what it has
 * done once it commits.
 */
import { AsyncLocalStorage } from 'node:async_hooks';
import { setImmediate } from 'node:timers';
import { Unfinished } from '../util/unfinished.js';
import type { TransactionHandle, TransactionSink } from './transaction-source.js';
import { type Participant, Transaction } from './transaction.js';

export class TransactionManager implements TransactionSink {
  readonly participants = new Set<Participant>();
  /** Whether any participant is a cache. */
  hasCaches = false;
  private readonly storage = new AsyncLocalStorage<Transaction | undefined>();
  /** Transactions and decorated calls that have yet to make their writes. */
  readonly writers = new Unfinished();
  private closed = false;

  current(): Transaction | undefined {
    return this.storage.getStore()?.nearestOpen();
  }

  outside<T>(work: () => T): T {
    return this.storage.getStore() === undefined ? work() : this.storage.run(undefined, work);
  }

  /** Runs a task now, or once the calling code's transactions have ended, from where they began. */
  afterwards(task: () => void): void {
    const transaction = this.current();
    if (transaction === undefined) task();
    else transaction.followUps.push(task);
  }

  run<T>(
    work: (transaction: TransactionHandle) => T | PromiseLike<T>,
    within?: TransactionHandle,
  ): Promise<T> {
    return this.writers.during(this.runScoped(work, within));
  }

  /** On Node 20 and 22, each storage that is on slows every promise in the process. */
  close(): void {
    this.closed = true;
    this.storage.disable();
  }

  private async runScoped<T>(
    work: (transaction: TransactionHandle) => T | PromiseLike<T>,
    within?: TransactionHandle,
  ): Promise<T> {
    const parent = (within as Transaction | undefined)?.nearestOpen();
    const transaction = new Transaction(parent, this.current());
    if (this.closed) return work(transaction);
    // Participants begin before the database takes its snapshot, so that no later write can go
    // unnoticed.
    if (parent === undefined) await this.beginAll(transaction);

    let result: T;
    try {
      // The work is awaited inside the context, because a lazy thenable runs only then.
      result = await this.storage.run(transaction, async () => work(transaction));
    } catch (error) {
      await this.end(transaction, 'failed');
      throw error;
    }
    await this.end(transaction, 'committed');
    return result;
  }

  private async end(transaction: Transaction, state: 'committed' | 'failed'): Promise<void> {
    await transaction.end(state);
    // Tasks run a turn later, when the ORM has taken its own transaction out of this async context too.
    for (const task of transaction.followUps.splice(0)) setImmediate(() => this.afterwards(task));
  }

  private async beginAll({ starts }: Transaction): Promise<void> {
    const waits: Promise<unknown>[] = [];
    for (const participant of this.participants) {
      const start = participant.begin();
      if (start instanceof Promise) waits.push(start.then((late) => starts.set(participant, late)));
      else starts.set(participant, start);
    }
    await Promise.all(waits);
  }
}
