import { Injectable } from '@nestjs/common';
import { Cacheable } from 'nestjs-caching';
import { boot, type BootOptions } from '../support/app.js';

@Injectable()
class Source {
  runs = 0;
  make: () => unknown = () => undefined;

  @Cacheable('values')
  async read(id: number): Promise<any> {
    this.runs++;
    return this.make();
  }
}

/** Boots an app with one cached method, which returns whatever it is told to. */
export async function bootSource(caching?: BootOptions['caching']) {
  const { get, manager, logs } = await boot({ caching, providers: [Source] });
  const source = get(Source);
  let lastId = 0;

  return {
    source,
    cache: manager.getCache('values'),
    warnings: () => logs.filter(({ level }) => level === 'warn').map(({ message }) => message),
    /** Caches a value under a new key, and gives a function that must hit it. */
    store: async (value: unknown) => {
      const id = ++lastId;
      source.make = () => value;
      const miss = await source.read(id);
      const hit = async () => {
        const runs = source.runs;
        const result = await source.read(id);
        expect(source.runs).toBe(runs);
        return result;
      };
      return { miss, hit };
    },
  };
}
