import dayjs from 'dayjs';
import { Decimal } from 'decimal.js';
import { createRequire } from 'node:module';
import moment from 'moment';
import { DataSource, EntitySchema } from 'typeorm';
import { describeRedis } from '../support/servers/redis.js';
import { expectUncached, useStores } from './stores.js';

const require = createRequire(import.meta.url);
const { DateTime, Duration } = require('luxon');
require('moment/locale/de');
moment.locale('en');

class Writer {
  declare id: number;
  declare books: Promise<Book[]>;
}

class Book {
  declare id: number;
  declare writer: Promise<Writer>;
}

const id = { type: Number, primary: true };
const entities = [
  new EntitySchema<any>({
    name: 'Writer',
    target: Writer,
    columns: { id },
    relations: {
      books: { type: 'one-to-many', target: 'Book', inverseSide: 'writer', lazy: true },
    },
  }),
  new EntitySchema<any>({
    name: 'Book',
    target: Book,
    columns: { id },
    relations: { writer: { type: 'many-to-one', target: 'Writer', lazy: true } },
  }),
];

describeRedis('ordinary values', () => {
  const { stores, onRedis } = useStores();
  const db = new DataSource({ type: 'sqljs', entities, synchronize: true });

  beforeAll(async () => {
    await db.initialize();
    await db.query('INSERT INTO writer VALUES (1)');
    await db.query('INSERT INTO book VALUES (7, 1)');
  });
  afterAll(() => db.destroy());

  describe.each(stores)('in %s', (_, start) => {
    it.each<[string, () => any, (value: any) => unknown]>([
      [
        'a URL',
        () => new URL('https://a.test/b?c=1#d'),
        (url) => url.searchParams.get('c') + url.href,
      ],
      ['URLSearchParams', () => new URLSearchParams('a=1&a=+2'), (query) => query.getAll('a')],
      ['a Moment', () => moment(0).utcOffset(90).locale('de'), (at) => at.format('LLLL Z')],
      ['an invalid Moment', () => moment.invalid(), (at) => at.isValid()],
      [
        'a Moment duration',
        () => moment.duration(3, 'days').locale('de'),
        (span) => span.humanize(),
      ],
      [
        'a Luxon date',
        () => DateTime.fromMillis(0, { zone: 'Asia/Tokyo' }),
        (at) => at.toFormat('DDDD z'),
      ],
      ['a Luxon duration', () => Duration.fromObject({ days: 3 }), (span) => span.toHuman()],
      ['a Day.js date', () => dayjs(0), (at) => at.add(1, 'day').format()],
      ['a Decimal', () => new Decimal('1.5'), (amount) => amount.times(3).toString()],
    ])('include %s', async (_, make, use) => {
      const { store, warnings } = await start();
      const value = make();
      const expected = use(value);
      const { hit } = await store({ value });
      const [first, second] = [(await hit()).value, (await hit()).value];

      expect(use(first)).toEqual(expected);
      expect(new Set([value, first, second]).size).toBe(3);
      expect(warnings()).toEqual([]);
    });

    it('include a TypeORM entity whose lazy relation loads after its transaction', async () => {
      const { store, warnings } = await start();
      const { miss, hit } = await store(
        await db.transaction((tx) => tx.findOneBy(Writer, { id: 1 })),
      );
      const copy = await hit();

      expect(copy).not.toBe(miss);
      expect((await copy.books).map((book) => book.id)).toEqual([7]);
      expect(Object.keys(await hit())).toEqual(['id']);
      expect(warnings()).toEqual([]);
    });

    it('include a lazy relation that is loaded already', async () => {
      const writer = await db.manager.findOneByOrFail(Writer, { id: 1 });
      (await writer.books)[0].id = 8;
      const copy = await (await (await start()).store(writer)).hit();
      expect((await copy.books)[0].id).toBe(8);
    });

    it("are told of by the user's class when something in them is hidden", async () => {
      class Locale {
        ordinal = () => 'th';
      }
      class Invoice {
        issued = [new Locale()];
      }
      const { source, warnings } = await start();
      source.make = () => [new Invoice()];
      await source.read(1);

      expect(warnings()).toEqual([expect.stringMatching(/Invoice.*"issued".*type: Invoice/)]);
      expect(warnings()[0]).not.toContain('Locale');
    });
  });

  it('name an inner class too if it has private fields', async () => {
    class Money {
      #cents = 1;
      cents = () => this.#cents;
    }
    class Order {
      total = new Money();
    }
    expect(await expectUncached(await onRedis(), new Order())).toMatch(
      /Order.*"total".*type: Money/,
    );
  });

  it('are read by a fresh app: a URL always, and the others once listed', async () => {
    const value = [new URL('https://a.test/'), moment(0), new Decimal(2), dayjs(0)];
    const { store } = await onRedis();
    await store(value[0]);
    await store(value);

    expect(String(await (await onRedis()).cache.get(1))).toBe('https://a.test/');
    const { cache } = await onRedis({ classes: [moment, Decimal, dayjs] });
    expect(JSON.stringify(await cache.get(2))).toBe(JSON.stringify(value));
  });
});
