import { argsKey, Cacheable } from 'nestjs-caching';
import { bootOne } from '../decorators/support.js';
import { bootFinder } from './support.js';

type Wrap = (fields: object) => unknown;
const reversed = (fields: object) => Object.fromEntries(Object.entries(fields).reverse());
const bare: Wrap = (fields) => fields;
const under =
  (name: string): Wrap =>
  (fields) => ({ [name]: fields, take: 1 });
const asMap: Wrap = (fields) => new Map(Object.entries(fields));
class SortDto {}

describe('the order of properties', () => {
  it.each<[string, object, Wrap]>([
    ['TypeORM', { name: 'ASC', age: 'ASC' }, under('order')],
    ['nulls', { name: { direction: 'asc', nulls: 'LAST' }, age: 'desc' }, under('order')],
    ['a relation and a column', { user: { name: 'ASC' }, id: 'ASC' }, bare],
    ['Prisma', { a: { sort: 'asc', nulls: 'last' }, b: { _count: 'desc' } }, under('orderBy')],
    ['MikroORM', { a: 'ASC NULLS LAST', b: 'desc_nulls_first' }, bare],
    ['a list of orders', { a: 1, b: 1 }, (fields) => ({ orderBy: [fields] })],
    ['Mongoose', { a: 1, b: 1 }, under('sort')],
    ['a pipeline', { a: 1, b: 1 }, ($sort) => [{ $match: {} }, { $sort }]],
    ['a query string', { a: '1', b: '1' }, under('sortBy')],
    ["an app's own directions", { a: 'up', b: 'down' }, under('sort')],
    ['a bare order', { a: 'ascending', b: 'descending', c: undefined }, bare],
    ['directions beside a page', { a: 'asc', b: 'asc', page: 2 }, bare],
    [
      'options that are called a filter',
      { a: 'ASC', b: 'ASC' },
      (order) => ({ filter: { order } }),
    ],
    ['a DTO', { a: 'asc', b: 'asc' }, (fields) => Object.assign(new SortDto(), fields)],
    ['a Map', { a: 'asc', b: 'asc' }, asMap],
    ['a Map of numbers', { a: 1, b: 1 }, (fields) => ({ sort: asMap(fields) })],
    ['options in a Map', { a: 1, b: 1 }, (sort) => asMap({ sort })],
  ])('counts in %s', async (_, fields, wrap) => {
    const { service } = await bootFinder();
    const both = () => [fields, reversed(fields)].map((one) => service.find(wrap(one)));

    expect([...both(), ...both()]).toEqual([1, 2, 1, 2]);
    service.remove(wrap(fields));
    expect(both()).toEqual([3, 2]);
  });

  it.each<[string, object, Wrap]>([
    ['TypeORM, by number', { name: 1, age: 1 }, under('order')],
    ['a relation', { name: 1, age: 1 }, (user) => ({ order: { user } })],
    ['a text score', { score: { $meta: 'textScore' }, b: 1 }, bare],
    ['a bare order by number', { a: 1, b: -1 }, bare],
    ['a filter with a -1', { userId: 1, parentId: -1 }, bare],
    ['a filter with one word', { userId: 1, tab: 'desc' }, bare],
    ['a point in a Map', { x: 1, y: -1 }, asMap],
    ["a customer's order of ones", { id: 1, shopId: 1 }, under('order')],
    ['a name that only ends like a sort', { id: 4, town: 'Aspen' }, under('resort')],
    ['a name that only starts like one', { id: 1, zone: 1 }, under('sortingCenter')],
  ])('is in doubt in %s, so either order evicts and neither answers', async (_, fields, wrap) => {
    const { service } = await bootFinder();
    const [one, other] = [wrap(fields), wrap(reversed(fields))];

    expect([one, one, other, other].map((key) => service.find(key))).toEqual([1, 1, 2, 2]);
    service.remove(one);
    expect(service.find(other)).toBe(3);
  });

  it.each<[string, object, Wrap]>([
    ['a filter of ones', { a: 1, b: 1 }, bare],
    ['a where', { a: 1, b: -1 }, under('where')],
    ['a projection', { a: 1, b: 1 }, under('select')],
    ['the options around an order', { order: { a: 'ASC' }, take: 1 }, bare],
    ['the options around a sort', { sort: { a: -1 }, where: { id: 1 } }, bare],
    ['a page', { page: 1, limit: -1 }, bare],
    ['a page with a direction', { page: 1, dir: 'asc' }, bare],
    ['one term', { field: 'name', direction: 'asc' }, under('sort')],
    ['one term with nulls', { direction: 'ASC', nulls: 'LAST' }, (a) => ({ order: { a } })],
    ["a customer's order", { id: 1, count: 1, total: 30 }, under('order')],
    ['its items', { id: 1, count: 1 }, (item) => ({ order: { items: [item], total: 30 } })],
  ])('does not count in %s', async (_, fields, wrap) => {
    const { service } = await bootFinder();
    expect([service.find(wrap(fields)), service.find(wrap(reversed(fields)))]).toEqual([1, 1]);
  });

  it('counts in a parameter that is named as a sort, which a direct eviction still reaches', async () => {
    class Users {
      runs = 0;
      @Cacheable('a')
      list(sort: object) {
        return `${Object.keys(sort).join()} ${++this.runs}`;
      }
    }
    const { service, cache } = await bootOne(Users);
    const [ab, ba] = [{ a: 1, b: 1 }, reversed({ a: 1, b: 1 })];

    expect([ab, ab, ba, ba].map((sort) => service.list(sort))).toEqual([
      'a,b 1',
      'a,b 1',
      'b,a 2',
      'b,a 2',
    ]);
    await cache().evict(ba);
    expect(service.list(ba)).toBe('b,a 3');
  });
});

describe('a sort order in an explicit key', () => {
  const [ab, ba] = [{ a: 1, b: 1 }, reversed({ a: 1, b: 1 })];
  const orderOf = (query: any) => query.orderBy;
  class Query {
    constructor(private readonly by: object) {}
    get sort() {
      return { ...this.by };
    }
  }

  function bootList(key: string | ((call: any) => unknown)) {
    class Users {
      runs = 0;
      @Cacheable('a', { key })
      list(t: string, q: unknown, sort?: unknown) {
        return ++this.runs;
      }
    }
    return bootOne(Users);
  }
  const inQuery =
    (wrap: Wrap) =>
    (by: object): [unknown] => [wrap(by)];
  const asParameter =
    (wrap: Wrap) =>
    (by: object): [unknown, unknown] => [{}, wrap(by)];

  it.each<[string | ((call: any) => unknown), (by: object) => [unknown, unknown?], Wrap]>([
    ['#sort', asParameter(bare), bare],
    ['#p2', asParameter(asMap), asMap],
    ['#sort', asParameter(under('user')), under('user')],
    ['#sort[0]', asParameter((by) => [by]), bare],
    ['#q.sort', inQuery(under('sort')), bare],
    ['#q.sort', inQuery((by) => new Query(by)), bare],
    ["#q?.page['order']", inQuery((order) => ({ page: { order } })), bare],
    ['#q.![sort]', inQuery((sort) => [{ sort }]), (by) => [by]],
    ['{#t, #q.orderBy}', inQuery(under('orderBy')), (by) => ['t', by]],
    [({ args }) => argsKey(args[0], args[2]), asParameter(bare), (by) => argsKey('t', by)],
    [({ args }) => ({ ...args[2] }), asParameter(bare), bare],
    [({ args }) => [orderOf(args[1])], inQuery(under('orderBy')), (by) => [by]],
  ])('counts in %s, and a direct eviction reaches it', async (key, argsOf, keyOf) => {
    const { service, cache } = await bootList(key);
    const list = (by: object) => service.list('t', ...argsOf(by));

    expect([ab, ab, ba, ba].map(list)).toEqual([1, 1, 2, 2]);
    await cache().evict(keyOf(ba));
    expect(list(ba)).toBe(3);
  });

  it.each(['#t', '{#t, #sort.a}', '#q.where'])(
    'does not count if %s leaves it out',
    async (key) => {
      const { service } = await bootList(key);
      const where = { x: 1, y: 1 };
      expect(service.list('t', { where }, ab)).toBe(1);
      expect(service.list('t', { where: reversed(where) }, ba)).toBe(1);
    },
  );

  it('counts in a rest parameter', async () => {
    class Users {
      runs = 0;
      @Cacheable('a', { key: '#sorts' })
      list(...sorts: object[]) {
        return ++this.runs;
      }
    }
    const { service } = await bootOne(Users);
    expect([ab, ab, ba].map((sort) => service.list(sort))).toEqual([1, 1, 2]);
  });
});
