import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { Injectable } from '@nestjs/common';
import { Cacheable, CacheEvict, CachePut } from 'nestjs-caching';
import { boot, gate, type Gate } from '../support/app.js';

@Injectable()
class Source {
  readonly loads: Gate<unknown>[] = [];

  load() {
    const door = gate<unknown>();
    this.loads.push(door);
    return door;
  }

  @Cacheable('plain', { unless: "#result == 'private'" })
  async find(id: unknown) {
    return this.load();
  }

  @Cacheable('plain', { key: '#id' })
  async outer(id: number) {
    return `outer ${String(await this.find(id))}`;
  }

  @CachePut('plain')
  async save(id: number) {
    return this.load();
  }

  @CacheEvict('plain')
  async remove(id: number) {}

  @Cacheable(['b', 'a'])
  async inBoth(id: number) {
    return this.load();
  }

  @Cacheable(['a', 'b'], { key: '#id' })
  async inBothReversed(id: number) {
    return this.load();
  }

  @Cacheable('tagged', { tags: ({ result }) => [String(result)] })
  async tagged(id: number) {
    return this.load();
  }
}

async function start() {
  const { get, manager } = await boot({ providers: [Source] });
  const source = get(Source);
  return { source, loads: source.loads, manager };
}

describe('loads of decorated methods', () => {
  it('shares a failure among concurrent callers, and does not keep it', async () => {
    const { source, loads } = await start();
    const calls = Array.from({ length: 50 }, () => source.find(1).catch((error) => error));
    const failure = new Error('down');
    loads[0].fail(failure);
    expect(new Set(await Promise.all(calls))).toEqual(new Set([failure]));
    void source.find(1);
    expect(loads).toHaveLength(2);
  });

  it('shares a result that is not stored', async () => {
    const { source, loads, manager } = await start();
    const calls = [source.find(1), source.find(1)];
    loads[0].open('private');
    expect(await Promise.all(calls)).toEqual(['private', 'private']);
    expect(await manager.getCache('plain').has(1)).toBe(false);
  });

  it('does not make two methods that nest with one key wait for each other', async () => {
    const { source, loads } = await start();
    const call = source.outer(1);
    loads[0].open('inner');
    expect(await call).toBe('outer inner');
    expect(await source.outer(1)).toBe('outer inner');
  });

  it('does not deadlock on caches named in opposite orders', async () => {
    const { source, loads } = await start();
    const calls = [source.inBoth(1), source.inBothReversed(1), source.inBoth(1)];
    loads.forEach((load) => load.open('value'));
    expect(await Promise.all(calls)).toEqual(['value', 'value', 'value']);
    expect(loads).toHaveLength(2);
  });

  it.each(['a', 'b'])(
    'does not join a load of two caches after an eviction from %s',
    async (name) => {
      const { source, loads, manager } = await start();
      const first = source.inBoth(1);
      await manager.getCache(name).evict(1);
      const second = source.inBoth(1);
      loads[0].open('old');
      await first;
      loads[1].open('new');
      expect(await second).toBe('new');
      expect(await manager.getCache(name).get(1)).toBe('new');
    },
  );

  it.each([
    ['its own', 'mine', false],
    ['another', 'other', true],
  ])('checks a tag from the result against an eviction of %s tag', async (_, tag, stored) => {
    const { source, loads, manager } = await start();
    const call = source.tagged(1);
    await manager.getCache('tagged').evictTags([tag]);
    loads[0].open('mine');
    await call;
    expect(await manager.getCache('tagged').has(1)).toBe(stored);
  });

  it('drops the entry when puts overlap, and stores those of other keys', async () => {
    const { source, loads, manager } = await start();
    const others = Array.from({ length: 1_000 }, (_, index) => source.save(index + 2));
    const [older, newer] = [source.save(1), source.save(1)];
    loads.toReversed().forEach((load) => load.open('value'));
    await Promise.all([older, newer, ...others]);
    expect(await manager.getCache('plain').has(1)).toBe(false);
    expect(manager.getCache('plain').stats().size).toBe(1_000);
  });

  it('drops a put that has outlasted what the journal remembers', async () => {
    const { source, loads, manager } = await start();
    const call = source.save(1);
    for (let id = 1; id < 10_000; id++) await source.remove(id);
    loads[0].open('old');
    await call;
    expect(await manager.getCache('plain').has(1)).toBe(false);
  });

  it('keeps no bookkeeping after many distinct loads, some failing', async () => {
    setFlagsFromString('--expose-gc');
    const heap = () => (runInNewContext('gc()'), process.memoryUsage().heapUsed);
    const { source, loads } = await start();
    const churn = async (from: number) => {
      for (let id = from; id < from + 10_000; id++) {
        const key = `${id} ${'x'.repeat(400)}`;
        const calls = Promise.allSettled([source.find(key), source.find(key)]);
        if (id % 2) loads.pop()?.open('private');
        else loads.pop()?.fail('down');
        await calls;
      }
    };
    await churn(0);
    const before = heap();
    await churn(10_000);
    // A key or a lease left behind for each load would come to several megabytes.
    expect(heap() - before).toBeLessThan(750_000);
  });
});
