import { Injectable } from '@nestjs/common';
import { Cacheable, redisStore, type CachingError, type ClassOption } from 'nestjs-caching';
import { createClient } from 'redis';
import { boot } from '../support/app.js';
import { startRedis, type RedisServer } from '../support/servers/redis.js';

type StoreOptions = Parameters<typeof redisStore>[1];

@Injectable()
class Source {
  @Cacheable({ cacheNames: 'values', key: '#id' })
  async read(id: number, value?: unknown): Promise<any> {
    return value;
  }
}

/** One server for the suite, empty at the start of each test. */
export function useRedis() {
  let server: RedisServer;
  beforeAll(async () => void (server = await startRedis()));
  afterAll(() => server.stop());
  beforeEach(() => server.command('FLUSHALL'));

  const store = (options?: StoreOptions) =>
    redisStore(() => createClient({ url: server.url }), { timeout: '5s', ...options });

  return {
    store,
    url: () => server.url,
    command: (...args: Parameters<RedisServer['command']>) => server.command(...args),
    get: async (key: string) => Buffer.from(await server.command<string>('GET', key), 'latin1'),
    set: (key: string, bytes: Buffer) => server.command('SET', key, bytes),
    /** An app with one cached method, and the codes of the errors that it has reported. */
    app: async ({ classes, ...options }: StoreOptions & { classes?: ClassOption[] } = {}) => {
      const { get, manager } = await boot({
        caching: { classes, defaults: { store: store(options) } },
        providers: [Source],
      });
      const errors: CachingError[] = [];
      manager.on('error', ({ error }) => errors.push(error as CachingError));
      return {
        cache: manager.getCache('values'),
        errors,
        codes: () => errors.map(({ code }) => code),
        /** Calls the method, whose body would return `value`. */
        read: (id: number, value?: unknown) => get(Source).read(id, value),
      };
    },
  };
}
