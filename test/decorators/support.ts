import type { Type } from '@nestjs/common';
import type { CacheDecorator, CachingModuleOptions } from 'nestjs-caching';
import { boot, manualClock } from '../support/app.js';

/** Boots one provider on a manual clock. */
export async function bootOne<T>(type: Type<T>, caching?: CachingModuleOptions) {
  const clock = manualClock();
  const { get, manager, logs } = await boot({ providers: [type], caching: { clock, ...caching } });
  const cache = (name = 'a') => manager.getCache(name);
  return {
    service: get<T>(type),
    manager,
    clock,
    cache,
    warnings: () => logs.filter(({ level }) => level === 'warn').map(({ message }) => message),
    /** Stores 'old' under each key. */
    seed: async (keys: unknown[], name?: string) => {
      for (const key of keys) await cache(name).put(key, 'old');
    },
    /** Those of the keys that have an entry. */
    held: async (keys: unknown[], name?: string) => {
      const found = await Promise.all(keys.map((key) => cache(name).has(key)));
      return keys.filter((_, index) => found[index]);
    },
  };
}

/** Applies decorators as if they were written above one another. */
export function stack(decorators: CacheDecorator[]): CacheDecorator {
  return (...place) => decorators.toReversed().forEach((decorator) => decorator(...place));
}

/** Boots `Subject.run(id)`, which gives the number of its run unless the test replaces `body`. */
export function bootMethod(decorators: CacheDecorator[], caching?: CachingModuleOptions) {
  class Subject {
    runs = 0;
    body: (id: any) => unknown = () => this.runs;

    @stack(decorators)
    async run(id: unknown): Promise<any> {
      this.runs++;
      return this.body(id);
    }
  }
  return bootOne(Subject, caching);
}

/** Matches one of the library's errors. */
export function failure(code: string, message: RegExp) {
  return expect.objectContaining({ code, message: expect.stringMatching(message) });
}

export function throwing(error: Error) {
  return (): never => {
    throw error;
  };
}
