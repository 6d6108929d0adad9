import { Injectable } from '@nestjs/common';
import {
  Cacheable,
  CacheConfig,
  CacheEvict,
  type CacheOptions,
  CachePut,
  CacheTransaction,
  CacheTransactions,
  redisStore,
} from 'nestjs-caching';
import { createClient } from 'redis';
import { boot, type BootOptions, gate } from '../support/app.js';
import { describeRedis, type RedisServer, startRedis } from '../support/servers/redis.js';

export const ROLLBACK = new Error('Rolled back');

type Body = () => string | Promise<string>;

/** Each method runs the body that it is given, which stands for the database. */
@Injectable()
@CacheConfig('rows')
export class Rows {
  @Cacheable({ key: '#id', tags: ['rows'] })
  async find(id: number, body: Body): Promise<string> {
    return body();
  }

  @CachePut({ key: '#id' })
  async save(id: number, body: Body): Promise<string> {
    return body();
  }

  @CacheEvict({ key: '#id' })
  async remove(id: number, body?: Body): Promise<void> {
    await body?.();
  }

  @CacheEvict({ key: '#id', beforeInvocation: true })
  async removeFirst(id: number, body?: Body): Promise<void> {
    await body?.();
  }

  @CacheTransaction()
  async transact<T>(work: () => Promise<T>): Promise<T> {
    return work();
  }

  @CacheTransaction({ independent: true })
  async transactAlone<T>(work: () => Promise<T>): Promise<T> {
    return work();
  }
}

export async function start(options: CacheOptions, providers: BootOptions['providers'] = []) {
  const booted = await boot({
    caching: { defaults: { transactionAware: true, ...options } },
    providers: [Rows, ...providers],
  });
  const transactions = booted.get(CacheTransactions);
  const run = transactions.run.bind(transactions);
  return {
    ...booted,
    rows: booted.get(Rows),
    cache: booted.manager.getCache<string>('rows'),
    run,
    begin: () => begin(run),
  };
}

export type Started = Awaited<ReturnType<typeof start>>;

/** A transaction that the test drives from outside, step by step. */
export async function begin(run: (work: () => Promise<void>) => Promise<void>) {
  type Task = () => void;
  const [began, ending] = [gate(), gate()];
  let next = gate<Task>();
  const serve = async () => {
    for (;;) (await next)();
  };
  const ended = run(() => {
    void serve();
    began.open();
    return ending;
  });
  await began;

  let queue = Promise.resolve();
  return {
    /** Runs in the transaction's async context, also once it has ended. */
    do<T>(work: () => T | Promise<T>): Promise<T> {
      return new Promise<T>((resolve) => {
        queue = queue.then(
          () =>
            new Promise((started) =>
              next.open(() => {
                next = gate();
                resolve((async () => work())());
                started();
              }),
            ),
        );
      });
    },
    commit(): Promise<void> {
      ending.open();
      return ended;
    },
    async rollBack(): Promise<void> {
      ending.fail(ROLLBACK);
      await expect(ended).rejects.toBe(ROLLBACK);
    },
  };
}

/** Starts a call, and waits until its body runs. That returns `value` when `finish` is called. */
export async function hold<T>(call: (body: Body) => Promise<T>, value: string) {
  const [entered, released] = [gate(), gate<string>()];
  const result = call(() => {
    entered.open();
    return released;
  });
  await entered;
  return {
    finish(): Promise<T> {
      released.open(value);
      return result;
    },
  };
}

export const mustHit = (): never => {
  throw new Error('The body ran.');
};

/** Declares the tests for memory, Redis and Redis with `near`. Each `options()` is an empty store. */
export function onEveryStore(title: string, declare: (options: () => CacheOptions) => void): void {
  describe(`${title}, in memory`, () => declare(() => ({})));

  describeRedis(`${title}, on Redis`, () => {
    let server: RedisServer;
    let stores = 0;
    beforeAll(async () => void (server = await startRedis()));
    afterAll(() => server.stop());

    describe.each([false, true])('with near: %s', (near) =>
      declare(() => ({
        near,
        store: redisStore(() => createClient({ url: server.url }), {
          prefix: `test${stores++}`,
          timeout: '5s',
        }),
      })),
    );
  });
}
