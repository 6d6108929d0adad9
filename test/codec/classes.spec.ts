import { ClassSerializerInterceptor, Controller, Get, UseInterceptors } from '@nestjs/common';
import { Exclude } from 'class-transformer';
import { Cacheable } from 'nestjs-caching';
import { serve } from '../support/app.js';
import { describeRedis } from '../support/servers/redis.js';
import { Address, expectSame, samples } from '../values/samples.js';
import { useRedis } from './redis.js';

class Money {
  #cents: bigint;

  constructor(cents: bigint) {
    this.#cents = cents;
  }

  get cents() {
    return this.#cents;
  }
}

const money = {
  type: Money,
  encode: ({ cents }: Money) => cents,
  decode: (cents: bigint) => new Money(cents),
};

class Account {
  login = 'ada';
  @Exclude() password = 'hunter2';
}

@Controller()
@UseInterceptors(ClassSerializerInterceptor)
class TeamController {
  runs = 0;

  @Get('one')
  @Cacheable({ cacheNames: 'teams', key: "'one'" })
  async one(): Promise<object> {
    this.runs++;
    return { founded: new Date(0), members: [new Account()] };
  }

  @Get('other')
  @Cacheable({ cacheNames: 'teams', key: "'other'" })
  async other(): Promise<object> {
    return new Account();
  }
}

describeRedis('values that another app reads from Redis', () => {
  const redis = useRedis();

  it.each(samples)('keeps $name', async ({ make, check }) => {
    const [writer, reader] = [await redis.app(), await redis.app()];
    await writer.read(1, make());
    await reader.read(2, make());

    const hit = await reader.read(1, 'a miss');
    expectSame(hit, make());
    check?.(hit);
    expect([...writer.errors, ...reader.errors]).toEqual([]);
  });

  it('misses quietly on an unknown class, and then knows it', async () => {
    const [writer, reader] = [await redis.app(), await redis.app()];
    await writer.read(1, new Address('Oslo'));
    await writer.read(2, new Address('Rome'));

    expect((await reader.read(1, new Address('loaded'))).city).toBe('loaded');
    expectSame(await reader.read(2), new Address('Rome'));
    expect(reader.errors).toEqual([]);
  });

  it('hides a nested @Exclude() field', async () => {
    const start = () =>
      serve({ caching: { defaults: { store: redis.store() } }, controllers: [TeamController] });
    const text = async (url: string) => (await fetch(url)).text();
    const [writer, reader] = [await start(), await start()];
    const miss = await text(`${writer.url}/one`);
    await text(`${reader.url}/other`);

    expect(await text(`${reader.url}/one`)).toBe(miss);
    expect(JSON.parse(miss).members).toEqual([{ login: 'ada' }]);
    expect(reader.get(TeamController).runs).toBe(0);
  });

  it('knows what is in `classes` from the start', async () => {
    const options = { classes: [money] };
    const [writer, reader] = [await redis.app(options), await redis.app(options)];
    const price = new Money(5n);
    await writer.read(1, { price, total: price });

    const hit = await reader.read(1);
    expect(hit.price.cents).toBe(5n);
    expect(hit.total).toBe(hit.price);
  });

  it('misses once an encode function has changed', async () => {
    const writer = await redis.app({ classes: [money] });
    const reader = await redis.app({ classes: [{ ...money, encode: (m) => String(m.cents) }] });
    await writer.read(1, new Money(5n));

    expect(await reader.read(1, 'loaded')).toBe('loaded');
  });

  it('reports a decode function that throws, and loads', async () => {
    const decode = () => JSON.parse('{');
    const writer = await redis.app({ classes: [money] });
    const reader = await redis.app({ classes: [{ ...money, decode }] });
    await writer.read(1, new Money(5n));

    expect(await reader.read(1, 'loaded')).toBe('loaded');
    expect(reader.codes()).toEqual(['UNREADABLE_ENTRY']);
  });

  it.each([
    ['private fields', []],
    ['share: true', [{ type: Money, share: true as const }]],
  ])('returns an instance with %s, and says why it is not stored', async (reason, classes) => {
    const { read, cache, errors, codes } = await redis.app({ classes });
    const price = new Money(5n);

    expect(await read(1, price)).toBe(price);
    expect(await cache.has(1)).toBe(false);
    expect(codes()).toEqual(['UNSTORABLE_VALUE']);
    expect(errors[0].message).toContain(reason);
    expect(errors[0].message).toContain('{ type: Money, encode, decode }');
  });

  describe('with two classes of one name', () => {
    const Namesake = class Address {
      street = 'High Street';
    };
    const paged = () =>
      class Page {
        total = 0;
      };

    it('tells them apart in one app', async () => {
      const { read } = await redis.app();
      const make = () => [new Address('Oslo'), new Namesake()];
      await read(1, make());

      expectSame(await read(1), make());
    });

    it('misses in an app that knows only the other', async () => {
      const [writer, reader] = [await redis.app(), await redis.app()];
      await writer.read(1, new Address('Oslo'));
      await reader.read(2, new Namesake());

      expect(await reader.read(1, 'loaded')).toBe('loaded');
    });

    it('gives up both if their source is the same too', async () => {
      const [First, Second] = [paged(), paged()];
      const { cache } = await redis.app();
      await cache.put(1, new First());

      await expect(cache.put(2, new Second())).rejects.toThrow(/named Page.*declare a subclass/);
      await expect(cache.put(3, new First())).rejects.toMatchObject({ code: 'UNSTORABLE_VALUE' });
      expect(await cache.get(1)).toBeUndefined();
    });

    it('keeps named subclasses of one mixin', async () => {
      class Users extends paged() {}
      class Orders extends paged() {}
      const { read } = await redis.app();
      await read(1, [new Users(), new Orders()]);

      expectSame(await read(1), [new Users(), new Orders()]);
    });
  });
});
