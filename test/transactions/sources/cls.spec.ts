import { CachePut } from 'nestjs-caching';
import { clsTransactions } from 'nestjs-caching/cls';
import {
  ClsPluginTransactional,
  getTransactionHostToken,
  Propagation,
  Transactional,
  TransactionalAdapterTypeOrm,
  TransactionHost,
} from './cls-packages.js';
import { bootCls, cls, clsPlugin, connect } from './subjects.js';
import { rolledBack, usePostgres, usersOf } from './users.js';

const url = usePostgres();
const under =
  (propagation: (typeof Propagation)[keyof typeof Propagation], connectionName?: string) =>
  <T>(work: () => Promise<T>) =>
    TransactionHost.getInstance(connectionName).withTransaction(propagation, work);

it.each([
  [Propagation.Required, 'Ada'],
  [Propagation.Mandatory, 'Ada'],
  [Propagation.Supports, 'Ada'],
  [Propagation.Nested, 'Ada'],
  [Propagation.RequiresNew, 'Eve'],
  [Propagation.NotSupported, 'Eve'],
])('agrees with the database after %s in a rollback', async (propagation, name) => {
  const { transaction, rename, select, find, cache } = await usersOf(await cls()(url()));
  await find(1);
  await rolledBack(transaction, () => under(propagation)(() => rename(1, 'Eve')));
  expect([await select(1), await cache.get(1)]).toEqual([name, name]);
});

it.each([
  [Propagation.Required, 'Ada'],
  [Propagation.Nested, 'Ada'],
  [Propagation.Supports, 'Eve'],
  [Propagation.Never, 'Eve'],
  [Propagation.NotSupported, 'Eve'],
])('agrees with the database after %s fails alone', async (propagation, name) => {
  const { rename, select, find, cache } = await usersOf(await cls()(url()));
  await find(1);
  await rolledBack(under(propagation), () => rename(1, 'Eve'));
  expect([await select(1), await cache.get(1)]).toEqual([name, name]);
});

it('hides pending writes from withoutTransaction, and resumes after it', async () => {
  const { transaction, rename, find } = await usersOf(await cls()(url()));
  await transaction(async () => {
    await rename(1, 'Eve');
    expect(await TransactionHost.getInstance().withoutTransaction(() => find(1))).toBe('Ada');
    expect(await find(1)).toBe('Eve');
  });
});

class Users {
  @Transactional()
  @CachePut('users', { key: '#id' })
  async inside(id: number) {
    return 'Eve';
  }

  @CachePut('users', { key: '#id' })
  @Transactional()
  async around(id: number) {
    return 'Eve';
  }
}

it.each(['inside', 'around'] as const)('takes our decorator %s @Transactional', async (method) => {
  const { manager, get } = await bootCls([clsPlugin(await connect(url()))], { providers: [Users] });
  const cache = manager.getCache('users');
  await rolledBack(under(Propagation.Required), () => get(Users)[method](1));
  expect(await cache.has(1)).toBe(false);
  await get(Users)[method](1);
  expect(await cache.get(1)).toBe('Eve');
});

it('keeps named connections apart', async () => {
  const { manager } = await bootCls(
    [clsPlugin(await connect(url()), 'a'), clsPlugin(await connect(url()), 'b')],
    { hosts: ['a', 'b'].map(getTransactionHostToken) },
  );
  const cache = manager.getCache('users');
  await rolledBack(under(Propagation.Required, 'a'), async () => {
    await under(Propagation.Supports, 'b')(() => cache.put(1, 'in a'));
    await under(
      Propagation.Required,
      'b',
    )(async () => {
      await under(Propagation.Nested, 'a')(() => cache.put(2, 'in a'));
      await cache.put(3, 'in b');
    });
  });
  expect(await Promise.all([1, 2, 3].map((id) => cache.has(id)))).toEqual([false, false, true]);
});

describe('with a synchronous adapter', () => {
  async function open(savepoints: boolean) {
    const returned: unknown[] = [];
    const wrap = async (_options, work: () => unknown, setTx: (tx: object) => void) => {
      setTx({});
      returned.push(work());
      return returned.at(-1);
    };
    const optionsFactory = () => ({
      wrapWithTransaction: wrap,
      ...(savepoints && { wrapWithNestedTransaction: wrap }),
      getFallbackInstance: () => ({}),
    });
    const { manager } = await bootCls([
      new ClsPluginTransactional({ adapter: { connection: {}, optionsFactory } }),
    ]);
    return { returned, cache: manager.getCache('users') };
  }

  it('hands it a plain result, and commits', async () => {
    const { returned, cache } = await open(false);
    const work = (): any => (void cache.put(1, 'Eve'), 'plain');
    expect(await under(Propagation.Required)(work)).toBe('plain');
    expect([returned, await cache.get(1)]).toEqual([['plain'], 'Eve']);
  });

  it("does not let a savepoint's put overtake a later one", async () => {
    const { returned, cache } = await open(true);
    await under(Propagation.Required)((): any => {
      void under(Propagation.Nested)((): any => (void cache.put(1, 'older'), 'inner'));
      void cache.put(1, 'newer');
      return 'outer';
    });
    expect(returned).toEqual(['inner', 'outer']);
    expect(await cache.get(1)).not.toBe('older');
  });
});

it('is undone at shutdown', async () => {
  const { app, get } = await bootCls([clsPlugin(await connect(url()))]);
  const host = get<any>(TransactionHost);
  await app.close();
  expect(Object.hasOwn(host, 'withoutTransaction')).toBe(false);
  expect(host._options.wrapWithTransaction.name).toBe('wrapWithTransaction');
  expect(host._options.wrapWithNestedTransaction.name).toBe('wrapWithNestedTransaction');
});

it('refuses anything but a host that it knows', () => {
  const adapter = new TransactionalAdapterTypeOrm({ dataSourceToken: 'db' });
  const unknown = { withoutTransaction() {}, isTransactionActive() {} };
  for (const wrong of [undefined, adapter, TransactionHost, unknown] as any[]) {
    expect(() => clsTransactions(wrong)).toThrow(
      expect.objectContaining({ code: 'INVALID_OPTION' }),
    );
  }
});
