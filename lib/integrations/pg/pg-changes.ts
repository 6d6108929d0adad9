import { invalidOption } from '../../options/readers.js';
import { FollowedDriver, type DriverKind } from '../../sql/drivers/driver.js';
import type { PoolCallback } from '../../sql/drivers/pools.js';
import type { ChangeSource, FollowingSource } from '../../tracking/change-source.js';
import { definerOf } from '../../util/intercept.js';
import { type PgClient, sendQuery } from './queries.js';

type PgModule = Partial<Record<'Client' | 'Pool', { prototype?: object }>>;

interface PgPool {
  readonly options?: { readonly max?: number };
}

const PG: DriverKind = {
  source: 'pgChanges',
  dialect: 'postgres',
  file: /^(.*\/pg)\/lib\/client\.js$/,
  method: 'query',
};

/**
 * Follows every connection that this copy of `pg` makes, through any ORM or none: each tracked load depends on what it reads,
 * and a write is voided when it is committed. Give it in the module's `changes` list.
 *
 * @example pgChanges(pg) // import pg from 'pg'
 */
export function pgChanges(pg: object): ChangeSource {
  const given = Object(pg) as PgModule & { default?: PgModule };
  const { Client, Pool } = given.Client ? given : (given.default ?? {});
  const [client, pool] = [
    definerOf(Client?.prototype, 'query'),
    definerOf(Pool?.prototype, '_release'),
  ];
  if (!client || !pool)
    throw invalidOption(
      "pgChanges's argument",
      "the module itself, of pg 8: import pg from 'pg'",
      pg,
    );
  const source: FollowingSource = {
    hasTransactions: true,
    advice: 'Give pgChanges the very module of pg that your ORM uses.',
    follow(sink) {
      const driver = new FollowedDriver(PG, client, sink);
      const { patches, pools } = driver;
      patches.add<PgClient>(client, 'query', (proceed, args, self) =>
        sendQuery(driver, self, args, proceed),
      );
      patches.add<PgPool>(pool, 'connect', (proceed, [callback], self) => {
        if (typeof callback === 'function')
          return proceed(pools.requested(self, self.options?.max, callback as PoolCallback));
        const answered = pools.requested(self, self.options?.max, () => undefined);
        return (proceed() as Promise<object>).then(
          (connection) => (answered(undefined, connection), connection),
          (error: unknown) => {
            answered(error);
            throw error;
          },
        );
      });
      patches.add(
        pool,
        '_release',
        (proceed, args) => (driver.released(args[0] as object), proceed(...args)),
      );
      return driver;
    },
  };
  return source;
}
