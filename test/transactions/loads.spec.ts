import { Injectable } from '@nestjs/common';
import { Cacheable, CachePut, CacheTransactions } from 'nestjs-caching';
import { firstValueFrom, lastValueFrom, Observable, of, Subject, toArray } from 'rxjs';
import { cutOff, useRedis, within } from '../outage/support.js';
import { gate } from '../support/app.js';
import { describeRedis } from '../support/servers/redis.js';
import { hold, mustHit, onEveryStore, start, type Started } from './support.js';

@Injectable()
class Streams {
  @Cacheable('rows', { key: '#id' })
  find(id: number, source: Observable<string>): Observable<string> {
    return source;
  }

  @CachePut('rows', { key: '#id' })
  save(id: number, source: Observable<string>): Observable<string> {
    return source;
  }
}

@Injectable()
class Pages {
  @Cacheable(['pages', 'rows'], { key: '#id', tags: ['rows'] })
  async find(id: number, body: () => string | Promise<string>): Promise<string> {
    return body();
  }
}

const INVALIDATIONS: [string, (app: Started) => Promise<unknown>][] = [
  ['an eviction', ({ cache }) => cache.evict(1)],
  ['an eviction of the key as text', ({ cache }) => cache.evict('1')],
  ['a tag eviction', ({ cache }) => cache.evictTags('rows')],
  ['a clear', ({ cache }) => cache.clear()],
];

onEveryStore('a load in a transaction', (options) => {
  let app: Started;
  const load = (value: string) => () => app.rows.find(1, () => value);
  beforeEach(async () => {
    app = await start({ ...options(), loadWait: '1h' }, [Streams, Pages]);
  });

  it.each([
    ['commit', 'mine'],
    ['rollBack', undefined],
  ] as const)('is private until its %s', async (end, after) => {
    const transaction = await app.begin();
    await transaction.do(load('mine'));
    expect(await transaction.do(() => app.rows.find(1, mustHit))).toBe('mine');
    expect(await transaction.do(() => app.cache.getOrLoad(2, () => 'mine'))).toBe('mine');
    expect([await app.cache.has(1), await app.cache.has(2)]).toEqual([false, false]);

    await transaction[end]();
    expect([await app.cache.get(1), await app.cache.get(2)]).toEqual([after, after]);
  });

  it('is neither joined nor waited for, and replaces no entry', async () => {
    const [transaction, other] = [await app.begin(), await app.begin()];
    const held = await transaction.do(() => hold((body) => app.rows.find(1, body), 'mine'));

    expect(await other.do(load('of the other'))).toBe('of the other');
    expect(await load('committed')()).toBe('committed');
    expect(await held.finish()).toBe('mine');
    await transaction.commit();
    expect(await app.cache.get(1)).toBe('committed');
    await other.commit();
  });

  it("does not join an outsider's, which cannot see its rows", async () => {
    const outsider = await hold((body) => app.rows.find(1, body), 'committed');
    expect(await app.run(load('mine'))).toBe('mine');
    await outsider.finish();
  });

  it('is shared within the transaction', async () => {
    await app.run(async () => {
      const first = await hold((body) => app.rows.find(1, body), 'mine');
      const second = app.rows.find(1, mustHit);
      expect(await Promise.all([first.finish(), second])).toEqual(['mine', 'mine']);
    });
  });

  describe.each(INVALIDATIONS)('and %s', (_, invalidate) => {
    it('by an outsider before it: not published, since the snapshot may be older', async () => {
      const transaction = await app.begin();
      await invalidate(app);
      await transaction.do(load('of the snapshot'));
      await transaction.commit();
      expect(await app.cache.has(1)).toBe(false);
    });

    it('by an outsider after it: forgotten inside too', async () => {
      const transaction = await app.begin();
      await transaction.do(load('old'));
      await invalidate(app);
      expect(await transaction.do(() => app.cache.has(1))).toBe(false);
      await transaction.commit();
      expect(await app.cache.has(1)).toBe(false);
    });

    it('of its own before it: not published, since it may have read on another connection', async () => {
      await app.run(() => invalidate(app).then(load('old')));
      expect(await app.cache.has(1)).toBe(false);
    });

    it('of its own during it or after it: forgotten', async () => {
      await app.run(async () => {
        const held = await hold((body) => app.rows.find(1, body), 'old');
        await invalidate(app);
        await held.finish();
        expect(await load('newer')()).toBe('newer');
        await invalidate(app);
      });
      expect(await app.cache.has(1)).toBe(false);
    });

    it.each(['its own', "an outsider's"])('in its second cache, %s: not joined', async (whose) => {
      const pages = app.get(Pages);
      const transaction = await app.begin();
      const held = await transaction.do(() => hold((body) => pages.find(1, body), 'old'));
      await (whose === 'its own' ? transaction.do(() => invalidate(app)) : invalidate(app));
      const later = transaction.do(() => pages.find(1, () => 'new'));
      expect(await within(2_000, later)).toBe('new');
      await held.finish();
      await transaction.commit();
    });
  });

  it('of an Observable is private until the commit', async () => {
    const find = (...values: string[]) =>
      lastValueFrom(
        app
          .get(Streams)
          .find(1, of(...values))
          .pipe(toArray()),
      );
    const transaction = await app.begin();
    await transaction.do(() => find('a', 'b'));
    expect(await transaction.do(() => find('other'))).toEqual(['a', 'b']);
    expect(app.cache.stats().puts).toBe(0);
    await transaction.commit();
    expect(await find('other')).toEqual(['a', 'b']);
  });

  it("leaves an Observable's put in its transaction, wherever the value comes from", async () => {
    await app.cache.put(1, 'old');
    const [subject, subscribed] = [new Subject<string>(), gate()];
    const source = new Observable<string>((subscriber) => {
      subscribed.open();
      return subject.subscribe(subscriber);
    });
    const transaction = await app.begin();
    const saved = transaction.do(() => lastValueFrom(app.get(Streams).save(1, source)));
    await subscribed;
    subject.next('new');
    subject.complete();
    await saved;

    expect(await app.cache.get(1)).toBe('old');
    await transaction.commit();
    expect(await app.cache.get(1)).toBe('new');
  });

  it("leaves no old value when firstValueFrom ends it before an Observable's put", async () => {
    await app.cache.put(1, 'old');
    await app.run(() => firstValueFrom(app.get(Streams).save(1, of('new'))));
    expect(await app.cache.get(1)).not.toBe('old');
  });
});

describeRedis('a load in a transaction, during an outage', () => {
  const redis = useRedis();

  it('is still shared within the transaction', async () => {
    const { get, rows, proxy } = await redis.appBehindProxy({ transactionAware: true });
    cutOff(proxy);
    const found = await get(CacheTransactions).run(() =>
      Promise.all([1, 1, 1].map((id) => rows.find(id))),
    );
    expect([found, rows.loads]).toEqual([['old', 'old', 'old'], 1]);
  });
});
