import { Injectable } from '@nestjs/common';
import { Cacheable } from 'nestjs-caching';
import { boot, manualClock } from '../support/app.js';
import { open, POLICIES, range, seeded } from './support.js';

describe.each(POLICIES)('under %s', (policy) => {
  it('a cache of one holds the newest entry', async () => {
    const { cache } = await open({ policy, maxEntries: 1 });
    for (const key of range(5)) {
      await cache.put(key, key);
      expect([await cache.get(key), cache.stats().size]).toEqual([key, 1]);
    }
  });

  it('both limits hold through mixed writes, and no bytes are left over', async () => {
    const clock = manualClock();
    const { cache, dropped } = await open(
      { policy, maxEntries: 20, maxBytes: 10_000, ttl: '6s', idle: '3s' },
      clock,
    );
    const random = seeded(7);
    const pick = (bound: number) => Math.floor(random() * bound);
    for (const step of range(2_000)) {
      const key = pick(60);
      const value = `${step}`.padEnd(random() ** 4 * 3_000);
      await cache.put(key, value, { tags: key % 7 });
      expect(await cache.get(key)).toBe(value);
      if (step % 50 === 0) await cache.evictTags(pick(7));
      clock.advance(pick(300));
      const { size, bytes } = cache.stats();
      expect(size).toBeLessThanOrEqual(20);
      expect(bytes).toBeLessThanOrEqual(10_000);
    }
    expect(dropped.capacity).not.toEqual([]);
    expect(dropped.expired).not.toEqual([]);
    await cache.evictTags(range(7));
    expect(cache.stats()).toMatchObject({ size: 0, bytes: 0 });
  });
});

describe('maxEntries', () => {
  it('is 10,000 by default', async () => {
    const { cache } = await open({});
    for (const key of range(10_005)) await cache.put(key, key);
    expect(cache.stats()).toMatchObject({ size: 10_000, evictions: { capacity: 5 } });
  });

  it.each([Infinity, 1e12])('of %d reserves nothing in advance', async (maxEntries) => {
    const { cache } = await open({ maxEntries });
    for (const key of range(100)) await cache.put(key, key);
    expect(cache.stats().size).toBe(100);
  });

  it('pushes nothing out for a replacement', async () => {
    const { cache, dropped } = await open({ maxEntries: 2 });
    for (const key of 'abab') await cache.put(key, 1);
    expect(dropped.capacity).toEqual([]);
  });

  it('drops an expired entry before a live one', async () => {
    const clock = manualClock();
    const { cache, dropped } = await open({ maxEntries: 2, policy: 'fifo' }, clock);
    await cache.put('live', 1);
    await cache.put('brief', 1, { ttl: '1s' });
    clock.advance(2_000);
    await cache.put('new', 1);
    expect(dropped).toEqual({ capacity: [], expired: ['brief'] });
  });

  it('does not pass the tags of a victim on to its successor', async () => {
    const { cache } = await open({ maxEntries: 1 });
    await cache.put('old', 1, { tags: 'tag' });
    await cache.put('new', 2);
    await cache.evictTags('tag');
    expect(await cache.get('new')).toBe(2);
  });
});

describe('maxBytes', () => {
  it('pushes out as many entries as a large one needs', async () => {
    const { cache, dropped } = await open({ maxBytes: 50_000, policy: 'fifo' });
    for (const key of 'abcd') await cache.put(key, Buffer.alloc(10_000));
    await cache.put('e', { nested: ['x'.repeat(25_000)] });
    expect(dropped.capacity).toEqual(['a', 'b']);
  });

  it('rejects a put that could never fit, and drops only the value it was to replace', async () => {
    const { cache } = await open({ maxBytes: 1_000 });
    await cache.put('a', 1);
    await cache.put('b', 2);
    await expect(cache.put('a', 'x'.repeat(2_000))).rejects.toMatchObject({
      code: 'UNSTORABLE_VALUE',
    });
    expect([await cache.get('a'), await cache.get('b')]).toEqual([undefined, 2]);
  });

  it('lets a decorated method return a result that is too large, and reports it', async () => {
    @Injectable()
    class Pages {
      @Cacheable('pages')
      render(): string {
        return 'x'.repeat(2_000);
      }
    }
    const { get, manager, logs } = await boot({
      caching: { defaults: { maxBytes: 1_000 } },
      providers: [Pages],
    });
    expect(get(Pages).render()).toHaveLength(2_000);
    expect(manager.getCache('pages').stats()).toMatchObject({ size: 0, errors: 1 });
    expect(logs).toContainEqual({
      level: 'warn',
      message: expect.stringMatching(/Pages\.render.*maxBytes/),
    });
  });
});
