import { Duplex } from 'node:stream';
import { invalidOption } from '../../options/readers.js';
import { FollowedDriver, type DriverKind } from '../../sql/drivers/driver.js';
import type { PoolCallback } from '../../sql/drivers/pools.js';
import type { ChangeSource, FollowingSource } from '../../tracking/change-source.js';
import { definerOf } from '../../util/intercept.js';
import { addCommand, type MysqlCommand, type MysqlConnection } from './commands.js';

interface MysqlPool {
  /** The pool behind one that gives promises. */
  readonly pool?: MysqlPool;
  readonly config?: { readonly connectionLimit?: number };
  readonly _allConnections?: { get(index: number): unknown };
  getConnection(callback: () => void): void;
}

interface MysqlModule {
  readonly default?: MysqlModule;
  createPool?(options: object): MysqlPool;
}

const MYSQL2: DriverKind = {
  source: 'mysql2Changes',
  dialect: 'mysql',
  file: /^(.*\/mysql2)\/lib\/connection\.js$/,
  method: 'addCommand',
};

/** `mysql2/promise` exports only wrappers, so the classes are found through a pool whose one connection leads nowhere. */
function prototypesOf(mysql: MysqlModule): (object | undefined)[] {
  try {
    const made = (mysql.default ?? mysql).createPool?.({
      stream: () => new Duplex({ read: () => undefined }),
      connectTimeout: 0,
    });
    const pool = made?.pool ?? made;
    pool?.getConnection(() => undefined);
    return [
      definerOf(pool?._allConnections?.get(0), 'addCommand'),
      definerOf(pool, 'releaseConnection'),
    ];
  } catch {
    return [];
  }
}

/**
 * Follows every connection that this copy of `mysql2` makes, through any ORM or none: each tracked load depends on what it
 * reads, and a write is voided when it is committed. Give it in the module's `changes` list.
 *
 * @example mysql2Changes(mysql) // import mysql from 'mysql2', or from 'mysql2/promise'
 */
export function mysql2Changes(mysql: object): ChangeSource {
  const given = Object(mysql) as MysqlModule;
  const [connection, pool] =
    'setMaxParserCache' in given || given.default ? prototypesOf(given) : [];
  if (!connection || !pool)
    throw invalidOption(
      "mysql2Changes's argument",
      "the module itself, of mysql2 3: import mysql from 'mysql2'",
      mysql,
    );
  const source: FollowingSource = {
    hasTransactions: true,
    advice: 'Give mysql2Changes the very module of mysql2 that your ORM uses.',
    follow(sink) {
      const driver = new FollowedDriver(MYSQL2, connection, sink);
      const { patches, pools } = driver;
      patches.add<MysqlConnection>(connection, 'addCommand', (proceed, args, self) =>
        addCommand(driver, self, args[0] as MysqlCommand, () => proceed(...args)),
      );
      patches.add<MysqlPool>(pool, 'getConnection', (proceed, [callback], self) =>
        proceed(
          typeof callback === 'function'
            ? pools.requested(
                self,
                self.config?.connectionLimit || undefined,
                callback as PoolCallback,
              )
            : callback,
        ),
      );
      patches.add(
        pool,
        'releaseConnection',
        (proceed, args) => (driver.released(args[0] as object), proceed(...args)),
      );
      return driver;
    },
  };
  return source;
}
