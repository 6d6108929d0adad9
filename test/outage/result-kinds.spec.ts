import { Injectable } from '@nestjs/common';
import { Cacheable, CacheEvict, type CacheOptions, CachePut, redisStore } from 'nestjs-caching';
import { defer, firstValueFrom, lastValueFrom, Observable, of, toArray } from 'rxjs';
import { boot } from '../support/app.js';
import { until } from '../support/servers/process.js';
import { describeRedis } from '../support/servers/redis.js';
import { CLIENTS, useRedis } from './support.js';

@Injectable()
class Feed {
  value = 'old';
  loads = 0;

  @Cacheable('feed')
  find(id: number): Observable<string> {
    return defer(async () => (this.loads++, this.value));
  }

  @Cacheable('lists')
  list(): Observable<number> {
    this.loads++;
    return of(1, 2, 3);
  }

  @CachePut('feed')
  put(id: number): Observable<string> {
    return defer(async () => (this.value = 'new'));
  }

  @CacheEvict('feed')
  evict(id: number): Observable<string> {
    return defer(async () => (this.value = 'new'));
  }
}

describeRedis('decorated methods on Redis', () => {
  const redis = useRedis();
  const start = (provider: any, options?: CacheOptions) => {
    const store = redisStore(() => CLIENTS['node-redis'](redis.server.port), { timeout: '5s' });
    return boot({ caching: { defaults: { store, ...options } }, providers: [provider] });
  };

  it('stop the boot if one is declared synchronous', async () => {
    class Sums {
      @Cacheable('sums')
      double(n: number): number {
        return 2 * n;
      }
    }
    await expect(start(Sums)).rejects.toMatchObject({
      code: 'WRONG_RESULT_KIND',
      message: expect.stringContaining('Sums.double'),
    });
  });

  it('fail at the first call if one turns out synchronous, and store nothing', async () => {
    class Sums {
      @Cacheable('sums')
      double(n: number) {
        return 2 * n;
      }
    }
    const { get } = await start(Sums);
    await expect(get(Sums).double(1)).rejects.toMatchObject({
      code: 'WRONG_RESULT_KIND',
      message: expect.stringContaining('Sums.double'),
    });
    expect(await redis.keys()).not.toContain('caching:sums:1');
  });

  it.each([
    [{ maxEntries: 5 }, 1],
    [{ maxBytes: 5_000 }, 1],
    [{ maxEntries: 5, near: true }, 0],
    [{}, 0],
  ])('with %j give %i warnings that the capacity bounds nothing', async (options, count) => {
    const { logs } = await redis.app(options);
    expect(logs.filter(({ message }) => /maxEntries.*"rows"/.test(message))).toHaveLength(count);
  });

  it('cache an Observable that is read by firstValueFrom', async () => {
    const feed = (await start(Feed)).get(Feed);
    const together = await Promise.all([1, 1, 1].map((id) => firstValueFrom(feed.find(id))));
    expect(together).toEqual(['old', 'old', 'old']);
    expect([await firstValueFrom(feed.find(1)), feed.loads]).toEqual(['old', 1]);
  });

  it('replay every value of an Observable in another app', async () => {
    const feeds = [(await start(Feed)).get(Feed), (await start(Feed)).get(Feed)];
    for (const feed of feeds) {
      expect(await lastValueFrom(feed.list().pipe(toArray()))).toEqual([1, 2, 3]);
    }
    expect(feeds.map(({ loads }) => loads)).toEqual([1, 0]);
  });

  it.each(['put', 'evict'] as const)(
    'have dropped the old value by the time an Observable %s gives its first',
    async (write) => {
      const feed = (await start(Feed)).get(Feed);
      const other = (await start(Feed)).manager.getCache('feed');
      await lastValueFrom(feed.find(1));
      await firstValueFrom(feed[write](1));
      expect(await other.get(1)).not.toBe('old');
      if (write === 'put') await until(async () => (await other.get(1)) === 'new');
    },
  );

  it('have stored the value by the time an Observable put completes', async () => {
    const feed = (await start(Feed)).get(Feed);
    const other = (await start(Feed)).manager.getCache('feed');
    await lastValueFrom(feed.put(1));
    expect(await other.get(1)).toBe('new');
  });

  it('answer through Observables while the server is down', async () => {
    const feed = (await start(Feed)).get(Feed);
    await redis.server.kill();
    for (const method of ['put', 'evict', 'find'] as const) {
      expect(await lastValueFrom(feed[method](1))).toBe('new');
    }
  });
});
