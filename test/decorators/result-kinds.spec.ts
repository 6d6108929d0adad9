import { Readable } from 'node:stream';
import { Cacheable, CacheEvict, CachePut } from 'nestjs-caching';
import { firstValueFrom, isObservable, of } from 'rxjs';
import { gate } from '../support/app.js';
import { bootMethod, bootOne, failure } from './support.js';

const boom = new Error('boom');

class Kinds {
  runs = 0;
  body: () => any = () => this.runs;

  @Cacheable('declared')
  declared(id: unknown): number {
    return this.run();
  }

  @Cacheable('inferred')
  inferred(id: unknown) {
    return this.run();
  }

  @Cacheable('vague')
  vague(id: unknown): any {
    return this.run();
  }

  @Cacheable('promised')
  promised(id: unknown): Promise<number> {
    return this.run();
  }

  @CachePut('declared')
  save(id: number) {
    return this.run();
  }

  @CacheEvict('declared')
  remove(id: number): void {}

  @Cacheable()
  *count() {
    yield this.run();
  }

  @Cacheable()
  async *countSlowly() {
    yield this.run();
  }

  private run() {
    this.runs++;
    return this.body();
  }
}

describe('a synchronous method', () => {
  it.each(['declared', 'inferred', 'vague'] as const)('stays so (%s)', async (name) => {
    const { service } = await bootOne(Kinds);
    expect([service[name](1), service[name](1), service[name](2)]).toEqual([1, 1, 2]);
  });

  it('has put or evicted by the time it returns', async () => {
    const { service } = await bootOne(Kinds);

    expect([service.save(1), service.declared(1)]).toEqual([1, 1]);
    expect([service.remove(1), service.declared(1)]).toEqual([undefined, 2]);
  });

  it('throws at once, and stores nothing', async () => {
    const { service } = await bootOne(Kinds);
    service.body = () => {
      if (service.runs === 1) throw boom;
      return 'fine';
    };

    expect(() => service.declared(1)).toThrow(boom);
    expect(() => service.declared(Symbol())).toThrow(failure('INVALID_KEY', /Kinds\.declared/));
    expect(service.declared(1)).toBe('fine');
  });

  it('may call itself with the same key', async () => {
    const { service } = await bootOne(Kinds);
    service.body = () => (service.runs < 3 ? service.declared(1) : 'deep');

    expect([service.declared(1), service.declared(1), service.runs]).toEqual(['deep', 'deep', 3]);
  });
});

describe.each(['promised', 'inferred', 'vague'] as const)(
  'a promise without async (%s)',
  (name) => {
    it('is a promise on a hit too, and is shared from the first call on', async () => {
      const { service } = await bootOne(Kinds);
      const body = gate<string>();
      service.body = () => body;

      const calls = [service[name](1), service[name](1)];
      body.open('loaded');
      expect(await Promise.all(calls)).toEqual(['loaded', 'loaded']);
      await expect(service[name](1)).resolves.toBe('loaded');
      expect(service.runs).toBe(1);
    });

    it('is a promise when the very first call finds an entry', async () => {
      const { service, cache } = await bootOne(Kinds);
      service.body = () => Promise.resolve('same');
      await cache(name).put(1, 'same');

      await expect(service[name](1)).resolves.toBe('same');
    });

    it('is not stored when it rejects', async () => {
      const { service, held } = await bootOne(Kinds);
      service.body = () => Promise.reject(boom);

      await expect(service[name](1)).rejects.toBe(boom);
      expect(await held([1], name)).toEqual([]);
    });

    it('may be a thenable, which is awaited once', async () => {
      const { service } = await bootOne(Kinds);
      let awaited = 0;
      service.body = () => ({ then: (resolve) => resolve(++awaited) });

      const call = service[name](1);
      expect([await call, await call, await service[name](1), awaited]).toEqual([1, 1, 1, 1]);
    });
  },
);

describe('an async method', () => {
  it('starts its body at once, and gives a promise on a hit', async () => {
    const { service } = await bootMethod([Cacheable('a')]);

    const call = service.run(1);
    expect(service.runs).toBe(1);
    await call;
    expect(service.run(1)).toBeInstanceOf(Promise);
  });
});

describe('an Observable that no type declares', () => {
  it.each(['inferred', 'vague'] as const)('is lazy, and replayed (%s)', async (name) => {
    const { service, held } = await bootOne(Kinds);
    service.body = () => of(service.runs);

    const first = service[name](1);
    expect([isObservable(first), await held([1], name)]).toEqual([true, []]);
    expect([await firstValueFrom(first), await firstValueFrom(service[name](1))]).toEqual([1, 1]);
  });
});

describe('what can be read only once', () => {
  it('is made anew by each call of a generator method', async () => {
    const { service } = await bootOne(Kinds);

    expect([...service.count(), ...service.count()]).toEqual([1, 2]);
    expect((await service.countSlowly().next()).value).toBe(3);
    expect((await service.countSlowly().next()).value).toBe(4);
  });

  it('is not shared by concurrent callers', async () => {
    const { service, held } = await bootMethod([Cacheable('a')]);
    const body = gate();
    service.body = () => body.then(() => Readable.from(['text']));

    const calls = [1, 1, 1].map(async (id) => (await service.run(id)).toArray());
    body.open();
    expect(await Promise.all(calls)).toEqual([['text'], ['text'], ['text']]);
    expect(await held([1])).toEqual([]);
  });
});
