import { setImmediate } from 'node:timers/promises';
import type { CacheDecorator, CachingModuleOptions } from 'nestjs-caching';
import { Observable, type Subscriber } from 'rxjs';
import { bootOne, stack } from './support.js';

/** Boots `Feed.watch(id)`. Unless the test replaces `body`, it drives each subscription in `sources`. */
export function bootFeed(decorators: CacheDecorator[], caching?: CachingModuleOptions) {
  class Feed {
    runs = 0;
    sources: Subscriber<unknown>[] = [];
    body = () => new Observable<any>((source) => void this.sources.push(source));

    @stack(decorators)
    watch(id: unknown): Observable<any> {
      this.runs++;
      return this.body();
    }
  }
  return bootOne(Feed, caching);
}

/** Subscribes, and lists the values, then 'done' or the error. */
export function listen(observable: Observable<unknown>) {
  const seen: unknown[] = [];
  const subscription = observable.subscribe({
    next: (value) => seen.push(value),
    error: (error) => seen.push(error),
    complete: () => seen.push('done'),
  });
  return { seen, leave: () => subscription.unsubscribe() };
}

/** Lets every promise that is ready run. */
export const settle = () => setImmediate();
