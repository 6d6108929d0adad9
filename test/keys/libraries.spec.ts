import { createRequire } from 'node:module';
import { failure } from '../decorators/support.js';
import { bootFinder } from './support.js';

const load = createRequire(import.meta.url);
const { DateTime, Duration, Interval } = load('luxon');
const moment = load('moment-timezone');
const dayjs = load('dayjs');
dayjs.extend(load('dayjs/plugin/utc'));
dayjs.extend(load('dayjs/plugin/timezone'));
const { Temporal } = load('@js-temporal/polyfill');
const { Op, fn, col, literal, where } = load('sequelize');
const prisma = load('@prisma/client/runtime/client');
const { raw } = load('@mikro-orm/core');
const drizzle = load('drizzle-orm');
const { pgTable, integer, alias } = load('drizzle-orm/pg-core');
const { trusted, Types } = load('mongoose');
const Decimal = load('decimal.js');

const TIME = 1_700_000_000_000;
const PARIS = 'Europe/Paris';
const luxon = (options = {}) => DateTime.fromMillis(TIME, options);

const typeorm = (name: string) => () => {
  const { MoreThan, LessThan, In, IsNull, Not, And, Or, Between, Equal, Raw } = load(name);
  const above = (limit: number) => Raw((column: string) => `${column} > ${limit}`);
  return [
    ...[5, 6].flatMap((n) => [MoreThan(n), LessThan(n), Equal(n), In([n]), Between(1, n)]),
    ...[5, 6].flatMap((n) => [above(n), Raw(`${n}`), Raw((a: string) => `${a} > :n`, { n })]),
    ...[And, Or].map((join) => join(MoreThan(1), Not(above(5)))),
    IsNull(),
    Not(IsNull()),
  ];
};

it.each<[string, () => unknown[]]>([
  ['TypeORM', typeorm('typeorm')],
  ['TypeORM 0.3', typeorm('typeorm03')],
  [
    'Sequelize',
    () => [
      ...[Op.gt, Op.lt].flatMap((op) => [where(fn('abs', col('a')), op, 1), { [op]: 1 }]),
      literal('a'),
      col('a'),
    ],
  ],
  [
    'Prisma',
    () => [
      ...Object.values(prisma.objectEnumValues.instances),
      ...[1, 2].flatMap((n) => [new prisma.Decimal(n), prisma.sqltag`a > ${n}`]),
    ],
  ],
  ['MikroORM', () => [raw('? + a', [1]), raw('? + a', [2]), { [raw('lower(a)')]: 'x' }]],
  ['Mongoose', () => [trusted({ $gt: 1 }), { $gt: 1 }, new Types.Decimal128('1.5')]],
  [
    'Drizzle',
    () => {
      const [a, b] = ['a', 'b'].map((name) => pgTable(name, { id: integer(), age: integer() }));
      const { eq, gt, and, desc, inArray, count, sql } = drizzle;
      return [
        ...[a.id, a.age, b.id, alias(a, 'c').id].flatMap((column) => [eq(column, 1), desc(column)]),
        ...[1, 2].flatMap((n) => [and(gt(a.id, n), inArray(a.age, [n])), sql`${a} ${n}`]),
        count(),
      ];
    },
  ],
  [
    'Luxon',
    () => [
      ...[{}, { zone: PARIS }, { zone: 'Europe/Rome' }, { locale: 'fr' }].map(luxon),
      ...[{ days: 1 }, { hours: 24 }].map((length) => Duration.fromObject(length)),
      ...[1, 2].map((days) => Interval.after(luxon(), { days })),
    ],
  ],
  [
    'Moment',
    () => [
      ...[TIME, TIME + 1, NaN].map((time) => moment(time)),
      ...[PARIS, 'Europe/Rome'].map((zone) => moment.tz(TIME, zone)),
      moment.utc(TIME),
      moment(TIME).utcOffset(60),
      moment(TIME).locale('fr'),
      ...[{ days: 1 }, { hours: 24 }].map((length) => moment.duration(length)),
    ],
  ],
  [
    'Day.js',
    () => [
      ...[TIME, TIME + 1].flatMap((time) => [dayjs(time), dayjs.utc(time), dayjs(time).tz(PARIS)]),
      dayjs(TIME).tz('Europe/Rome'),
      dayjs(TIME).utcOffset(60),
    ],
  ],
  [
    'other value types',
    () =>
      [1, 2].flatMap((n) => [
        new Decimal(n),
        new URLSearchParams({ n: String(n) }),
        new Intl.Locale(['fr', 'de'][n - 1]),
        Temporal.Instant.fromEpochMilliseconds(n).toZonedDateTimeISO(PARIS),
      ]),
  ],
])('gives each value of %s an entry of its own', async (_, make) => {
  const { service } = await bootFinder();
  const findAll = () => make().map((value) => service.find({ where: { value } }));
  const expected = make().map((_, index) => index + 1);

  expect(findAll()).toEqual(expected);
  expect(findAll()).toEqual(expected);
});

it.each<[string, () => any, (value: any) => unknown]>([
  ['a Luxon date', luxon, (date) => [date.weekday, date.localWeekday, date.toFormat('DDDD a G')]],
  ['one in French', () => luxon({ locale: 'fr' }), (date) => date.toFormat('cccc LLLL d')],
  ['a Luxon duration', () => Duration.fromMillis(5), (length) => length.toFormat('s')],
  ['a Luxon interval', () => Interval.after(luxon(), 5), ({ start }) => start.weekNumber],
  ['a Moment', () => moment(TIME), (date) => [date.format('LLLL'), date.isDST()]],
  ['a Day.js date', () => dayjs(TIME), (date) => date.utcOffset(120)],
  ['a URL', () => new URL('http://localhost/?a=1'), (url) => url.searchParams.get('a')],
])('evicts by %s that has been read', async (_, make, read) => {
  const { service } = await bootFinder();
  const used = make();
  read(used);

  expect([service.find(make()), service.find(used)]).toEqual([1, 1]);
  service.remove(used);
  expect(service.find(make())).toBe(2);
});

it.each<[string, () => unknown[]]>([
  ['Luxon', () => [luxon({ zone: 'utc' }), DateTime.fromISO(luxon().toISO(), { zone: 'utc' })]],
  ['Moment', () => [moment.utc(TIME), moment.utc(new Date(TIME).toISOString())]],
  ['Day.js', () => [dayjs(TIME).tz(PARIS), dayjs(TIME).tz(PARIS).add(0, 'hour')]],
])('ignores how a date of %s was made', async (_, make) => {
  const { service } = await bootFinder();
  expect(make().map((date) => service.find(date))).toEqual([1, 1]);
});

it("keeps apart MikroORM's raw names, whose parameters are hidden", async () => {
  const { service } = await bootFinder();
  expect([1, 2].map((n) => service.find({ [raw('a + ?', [n])]: 5 }))).toEqual([1, 2]);
});

it("refuses Drizzle's SQL with a conversion of the user's", async () => {
  const { service } = await bootFinder();
  const doubled = drizzle.sql`a`.mapWith((value: number) => value * 2);
  expect(() => service.find(doubled)).toThrow(failure('INVALID_KEY', /function/));
});

describe('classes of one name', () => {
  const dto = () =>
    new (class QueryDto {
      name = 'x';
    })();

  it('are one key if they hold only data, whichever was met first', async () => {
    const { service } = await bootFinder();
    const [first, second] = [dto(), dto()];

    expect([service.find(first), service.find(second)]).toEqual([1, 1]);
    service.remove(first);
    expect(service.find(second)).toBe(2);
  });

  it('evict each other, but do not answer for each other, if their code differs', async () => {
    const { service } = await bootFinder();
    const small = new (class PageDto {
      limit() {
        return 10;
      }
    })();
    const large = new (class PageDto {
      limit() {
        return 100;
      }
    })();

    expect([small, small, large, large].map((page) => service.find(page))).toEqual([1, 1, 2, 2]);
    service.remove(small);
    expect(service.find(large)).toBe(3);
  });
});
