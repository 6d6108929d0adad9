/*
 * Drives a `Call` for one subscription to an Observable. The source's values go on as they come, to
 * the subscriber and to those who share its load, and are recorded. The recording is stored when
 * the source completes. The source is stopped once nobody listens.
 */
import { AsyncResource } from 'node:async_hooks';
import {
  catchError,
  concat,
  from,
  isObservable,
  Observable,
  of,
  skip,
  type Subscriber,
  Subscription,
  throwError,
} from 'rxjs';
import { isLeadersOwn } from '../../cache/arguments.js';
import { ALONE, RETRY } from '../../cache/flights.js';
import { afterSoftTimeout, softTimeoutOf } from '../../cache/freshness/soft-timeout.js';
import { CachingError } from '../../util/errors.js';
import { after, type MaybePromise, run, type Steps, wait } from '../../util/steps.js';
import type { Call, CallMode, CallTurn } from '../call.js';
import { Recording, SEQUENCE } from './recording.js';

export const OBSERVABLE: CallMode = {
  ifBusy: 'wait',
  accept: ({ variant }, key) => variant === key.variant || variant === key.variant + SEQUENCE,
};

function replay(stored: unknown, variant: string): Observable<unknown> {
  return variant.endsWith(SEQUENCE) ? from(stored as unknown[]) : of(stored);
}

export class Relay {
  private readonly followers = new Set<Subscriber<unknown>>();
  private readonly source = new Subscription();
  private recording?: Recording;
  private state: 'starting' | 'running' | 'ended' = 'starting';
  /** The source's error, kept for those who were told of the first value but have yet to follow. */
  private failure?: Observable<never>;
  private count = 0;
  private last: unknown;
  private delivering = false;
  /** Whether the subscriber has had a stale entry, so that the load goes on for the cache alone. */
  private isDetached = false;
  /** Notifications wait here, in order, while the store is at work. */
  private pending?: Promise<void>;
  /** The subscriber's async context. A shared load gives its values in that of whoever began it. */
  private readonly context = new AsyncResource('CachedObservable');

  constructor(
    private readonly call: Call,
    private readonly subscriber: Subscriber<unknown>,
  ) {}

  start(body: () => unknown): void {
    this.subscriber.add(() => this.leave());
    if (this.call.writes) {
      const [{ writers }] = this.call.plan.caches;
      writers.begin();
      this.subscriber.add(() => writers.end());
    }
    const timeout = softTimeoutOf(this.call.plan.caches);
    if (timeout !== Infinity)
      this.subscriber.add(afterSoftTimeout(timeout, () => run(this.serveStale())));
    void this.perform(() => run(this.begin(body)));
  }

  private *serveStale(): Steps<void> {
    const entry = this.count === 0 ? yield* this.call.staleIfSlow() : undefined;
    if (entry === undefined || this.count > 0 || this.state === 'ended') return;
    this.isDetached = true;
    replay(entry.value, entry.variant).subscribe(this.subscriber);
  }

  private *begin(body: () => unknown): Steps<void> {
    const { call } = this;
    const turn: CallTurn = call.started
      ? { kind: 'lead' }
      : yield* wait(call.lookUp((hit) => call.begin(hit)));
    if (this.subscriber.closed) return yield* wait(call.stopLoading(RETRY));
    if (turn.kind === 'error') return yield* this.fail(turn.error);
    if (this.call.stores) this.recording = new Recording(this.call.plan.caches);
    this.state = 'running';
    new Observable((observer) => {
      // The observer is added before any value comes, so that a synchronous source can be stopped too.
      this.source.add(observer);
      const source = this.sourceOf(turn, body);
      return this.call.within(() => source.subscribe(observer));
    }).subscribe({
      next: (value) => this.asSubscriber(() => this.receive(value)),
      error: (error: unknown) => {
        this.failure = throwError(() => error);
        this.end(this.fail(error));
      },
      complete: () => {
        if (this.recording) this.recording.complete = true;
        this.end(this.complete());
      },
    });
  }

  private sourceOf(turn: CallTurn, body: () => unknown): Observable<unknown> {
    if (turn.kind === 'value') return replay(turn.take(), turn.variant);
    const shared = turn.kind === 'feed' && (turn.follow() as Observable<unknown> | undefined);
    if (!shared) return this.ownSource(body);
    return shared.pipe(
      catchError((error: unknown) => {
        if (!isLeadersOwn(error, turn.args, this.call.unkeyedArguments)) throw error;
        return new Observable((observer) =>
          this.asSubscriber(() => this.ownSource(body).pipe(skip(this.count)).subscribe(observer)),
        );
      }),
    );
  }

  private ownSource(body: () => unknown): Observable<unknown> {
    const source = body();
    if (isObservable(source)) return source;
    throw new CachingError(
      'WRONG_RESULT_KIND',
      `${this.call.plan.label} must always return an Observable.`,
    );
  }

  private asSubscriber<T>(work: () => T): T {
    return this.context.runInAsyncScope(work);
  }

  private receive(value: unknown): void {
    if (this.isDeserted()) return this.abort();
    const first = ++this.count === 1;
    const copy = this.recording?.add(value);
    this.last = value;
    if (first && this.call.writes) this.enqueue(() => this.call.dropOld(value));
    if (this.recording?.abandoned) this.enqueue(() => this.call.stopLoading(ALONE));
    else if (first) this.call.feed(() => this.follow());
    const followers = [...this.followers];
    this.enqueue(() => this.deliver(followers, value, copy));
  }

  private deliver(followers: Subscriber<unknown>[], value: unknown, copy?: () => unknown): void {
    this.delivering = true;
    try {
      for (const follower of followers) follower.next(copy ? copy() : value);
      this.subscriber.next(value);
    } finally {
      this.delivering = false;
    }
  }

  private follow(): Observable<unknown> | undefined {
    const { recording } = this;
    if (recording === undefined || recording.abandoned) return undefined;
    if (recording.complete) return from(recording.values());
    if (this.failure) return concat(from(recording.values()), this.failure);
    if (this.state !== 'running') return undefined;
    return new Observable((follower) => {
      for (const value of recording.values()) follower.next(value);
      this.followers.add(follower);
      return () => {
        this.followers.delete(follower);
        this.leave();
      };
    });
  }

  private *complete(): Steps<void> {
    const storable = this.recording?.storable();
    try {
      // The subscriber may have changed the value that it was given.
      yield* wait(this.call.complete(storable ? this.recording?.last() : this.last, storable));
    } finally {
      for (const follower of [...this.followers]) follower.complete();
    }
    this.subscriber.complete();
  }

  private *fail(error: unknown): Steps<void> {
    try {
      // Once a value has gone out, old ones cannot follow it.
      const { value, variant } = yield* this.call.fail(error, this.count === 0);
      replay(value, variant).subscribe(this.subscriber);
    } finally {
      for (const follower of [...this.followers]) follower.error(error);
    }
  }

  private end(steps: Steps<void>): void {
    this.state = 'ended';
    this.asSubscriber(() => this.enqueue(() => run(steps)));
  }

  private isDeserted(): boolean {
    const isLoading = this.isDetached && this.recording?.abandoned === false;
    return this.subscriber.closed && this.followers.size === 0 && !isLoading;
  }

  private leave(): void {
    // `firstValueFrom` leaves on the first value, just before a one-value source would complete.
    if (this.delivering) void Promise.resolve().then(() => this.leave());
    else if (this.isDeserted()) this.asSubscriber(() => this.abort());
  }

  /** The source may have changed data before it was cut off, so the old entries go all the same. */
  private abort(): void {
    if (this.state !== 'running') return;
    this.state = 'ended';
    this.source.unsubscribe();
    this.enqueue(() => this.call.stopLoading(this.count === 0 ? RETRY : ALONE));
    if (this.call.writes) this.enqueue(() => this.call.dropOld(this.last));
  }

  private enqueue(step: () => unknown): void {
    const task = (): MaybePromise<void> => this.perform(() => after(step(), () => undefined));
    const work = this.pending ? this.pending.then(task) : task();
    if (work === undefined) return;
    const pending: Promise<void> = work.then(() => {
      if (this.pending === pending) this.pending = undefined;
    });
    this.pending = pending;
  }

  /** Runs a task, whose error goes to the subscriber. */
  private perform(task: () => MaybePromise<void>): MaybePromise<void> {
    const fail = (error: unknown): void => this.subscriber.error(error);
    try {
      return task()?.catch(fail);
    } catch (error) {
      fail(error);
    }
  }
}
