/*
 * Who a query runner is for. TypeORM makes one for a single call, and releases it before that call returns, or
 * the user makes one and holds it. Only the first kind may give its connection back before its writes are voided.
 * And a transaction has an owner only if TypeORM begins it: for the callback of `transaction()`, or for a `save()`
 * with the subscribers that it calls.
 */
import { AsyncLocalStorage } from 'node:async_hooks';
import type { Database } from '../../sql/database.js';
import type { Owner } from '../../tracking/change-source.js';
import type { Observer } from './observer.js';

/** One running `save()`, or the like. */
interface Persisting {
  readonly outer: Persisting | undefined;
  hasRunner: boolean;
}

export class Borrowers {
  private readonly ofOneCall = new WeakSet<object>();
  private readonly owners = new WeakMap<object, Owner>();
  /** On Node 20 and 22 a storage slows every promise, so this one is on only while something is being saved. */
  private readonly storage = new AsyncLocalStorage<Persisting>();
  private running = 0;
  private isNextForOneCall = false;

  constructor(
    private readonly observer: Observer,
    private readonly database: Database,
  ) {}

  /** Runs a call of TypeORM's that makes its runner at once. */
  forOneCall<T>(call: () => T): T {
    this.isNextForOneCall = true;
    try {
      return call();
    } finally {
      this.isNextForOneCall = false;
    }
  }

  /** Runs a `save()`, whose runner is the first to be made in its async context. */
  persisting(call: () => unknown): unknown {
    const { storage } = this;
    const { writing } = this.database;
    const end = (): void => {
      writing.end();
      if (--this.running === 0) storage.disable();
    };
    writing.begin();
    this.running++;
    try {
      return Promise.resolve(
        storage.run({ outer: storage.getStore(), hasRunner: false }, call),
      ).finally(end);
    } catch (error) {
      end();
      throw error;
    }
  }

  created(runner: object): void {
    if (runner === this.observer.onlyRunner) return;
    const persisting = this.running > 0 ? this.storage.getStore() : undefined;
    if (this.isNextForOneCall || this.observer.starting) this.ofOneCall.add(runner);
    else if (persisting?.hasRunner === false) {
      persisting.hasRunner = true;
      this.ofOneCall.add(runner);
      const includesCaller = (): boolean => this.isInside(persisting);
      this.owners.set(runner, {
        includesCaller,
        enclosesCaller: includesCaller,
        isFollowed: false,
      });
    }
    this.isNextForOneCall = false;
  }

  isForOneCall(runner: object): boolean {
    return this.ofOneCall.has(runner);
  }

  /** The owner of the transaction that a runner is being asked to start. */
  ownerOfNext(runner: object): Owner | undefined {
    const { starting } = this.observer;
    this.observer.starting = undefined;
    return starting ? this.database.sink.ownerOf(starting) : this.owners.get(runner);
  }

  private isInside(persisting: Persisting): boolean {
    let current = this.storage.getStore();
    while (current !== undefined && current !== persisting) current = current.outer;
    return current !== undefined;
  }
}
