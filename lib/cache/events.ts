import { didYouMean } from '../options/nearest.js';
import { callable } from '../options/readers.js';
import { CachingError, messageOf, quote } from '../util/errors.js';
import type { Tracer } from './tracer.js';

/** Why entries left: by key, by tag, by a clear, with a dependency, by `ttl` or `idle`, or to make room. */
export type EvictionCause = 'explicit' | 'tag' | 'clear' | 'dependency' | 'expired' | 'capacity';

interface KeyEvent {
  cache: string;
  /** A number or plain text as it was given. Any other key is a text form that begins with `~`. */
  key: string | number;
}

/** What a listener of each event receives. */
export interface CacheEvents {
  hit: KeyEvent;
  miss: KeyEvent;
  put: KeyEvent;
  /**
   * Has a `tag` when that is the cause, neither for a clear, and a `key` otherwise. For a dependency it
   * also has the `name` that was invalidated, or the `inner` cache that was written.
   */
  evict: {
    cache: string;
    cause: EvictionCause;
    key?: string | number;
    tag?: string;
    name?: string;
    inner?: string;
  };
  /** `verify` has found an entry that differs from its method's result, at `path`, and has evicted it. `age` is in milliseconds. */
  stale: KeyEvent & { method: string; path: string; age: number };
  /** A problem that did not fail the call. It has a `key` if it concerns one entry. */
  error: { cache: string; error: unknown; key?: string | number };
}

type CacheListener<E extends keyof CacheEvents> = (event: CacheEvents[E]) => unknown;

/** The listeners of one app. */
export class EventBus {
  /** `undefined` while nobody listens, so that an emitter need not even build the event. */
  readonly listeners: { [E in keyof CacheEvents]: readonly CacheListener<E>[] | undefined } = {
    hit: undefined,
    miss: undefined,
    put: undefined,
    evict: undefined,
    stale: undefined,
    error: undefined,
  };

  /** Set by `CachingTracesModule`. */
  tracer?: Tracer;

  constructor(private readonly onFailure: (cache: string, error: CachingError) => void) {}

  on<E extends keyof CacheEvents>(name: E, listener: CacheListener<E>): () => void {
    if (!Object.hasOwn(this.listeners, name)) {
      const hint = didYouMean(String(name), Object.keys(this.listeners));
      throw new CachingError('INVALID_OPTION', `There is no event ${quote(String(name))}.${hint}`);
    }
    const checked = callable<CacheListener<E>>(listener, 'A listener');
    const own: CacheListener<E> = (event) => checked(event);
    const lists = this.listeners as Record<E, readonly CacheListener<E>[] | undefined>;
    lists[name] = [...(lists[name] ?? []), own];
    return () => {
      const rest = lists[name]?.filter((other) => other !== own);
      lists[name] = rest?.length ? rest : undefined;
    };
  }

  emit<E extends keyof CacheEvents>(name: E, event: CacheEvents[E]): void {
    const fail = (cause: unknown): void => {
      const message = `a listener of "${name}" failed: ${messageOf(cause)}`;
      this.onFailure(event.cache, new CachingError('LISTENER_FAILED', message, { cause }));
    };
    for (const listener of this.listeners[name] ?? []) {
      try {
        const result = listener(event);
        if (result !== undefined) Promise.resolve(result).catch(fail);
      } catch (error) {
        fail(error);
      }
    }
  }
}
