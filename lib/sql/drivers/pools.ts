/*
 * Watches the pools of a driver for stalls. The driver's own pools tell of each request and release. Those of Knex and
 * Sequelize do not, so their connections count as one pool for each database. That is taken to be as large as the number of
 * connections that have had a transaction, and to have a caller waiting behind each open one.
 */
import { AsyncResource } from 'node:async_hooks';
import type { ChangeSink } from '../../tracking/change-source.js';
import type { Database } from '../database.js';
import { PoolWatch } from '../pool-watch.js';

export type PoolCallback = (error: unknown, connection?: object, ...rest: unknown[]) => void;

export class Pools {
  /** By a pool of the driver, or by a database. */
  private readonly watches = new WeakMap<object, PoolWatch>();
  /** By a connection that a pool of the driver has lent. */
  private readonly lenders = new WeakMap<object, PoolWatch>();
  /** The other connections that have had a transaction, and whether they have one now. */
  private readonly others = new Map<
    object,
    { readonly watch: PoolWatch; isHeld: boolean; running: number }
  >();

  constructor(private readonly sink: ChangeSink) {}

  /** Wraps the callback of a request. A pool calls it in the context of whoever frees a connection, so it is bound to its own. */
  requested(pool: object, size: number | undefined, callback: PoolCallback): PoolCallback {
    const watch = this.watchFor(pool, () => size);
    const scope = new AsyncResource('NestjsCachingConnect');
    watch.requested();
    return (...args) => {
      const [error, connection] = args;
      const isLent = !error && connection !== undefined && !this.lenders.has(connection);
      if (isLent) this.lenders.set(connection, watch);
      watch.answered(isLent);
      scope.runInAsyncScope(callback, undefined, ...args);
    };
  }

  released(connection: object): void {
    this.lenders.get(connection)?.released();
    this.lenders.delete(connection);
  }

  closed(connection: object): void {
    this.transactionEnded(connection);
    this.others.delete(connection);
  }

  /** A statement is sent. Gives the function to call at its outcome. */
  running(connection: object, database: Database): () => void {
    const other = this.others.get(connection);
    const watch =
      this.lenders.get(connection) ?? (other?.isHeld ? this.watchOfOthers(database) : undefined);
    const counter = watch ?? other ?? { running: 0 };
    counter.running++;
    return () => void counter.running--;
  }

  transactionBegan(connection: object, database: Database): void {
    if (this.lenders.has(connection) || this.others.get(connection)?.isHeld) return;
    const watch = this.watchOfOthers(database);
    this.others.set(connection, { watch, isHeld: true, running: 0 });
    watch.requested();
    watch.answered(true);
    watch.requested();
  }

  transactionEnded(connection: object): void {
    const other = this.others.get(connection);
    if (!other?.isHeld) return;
    other.isHeld = false;
    other.watch.released();
    other.watch.answered(false);
  }

  /** A connection that is busy outside a transaction cannot serve a waiting caller either, so it is left out of the size. */
  private watchOfOthers(database: Database): PoolWatch {
    const size = (): number =>
      [...this.others.values()].filter(
        ({ watch, running }) => watch === this.watches.get(database) && running === 0,
      ).length;
    return this.watchFor(database, size);
  }

  private watchFor(owner: object, size: () => number | undefined): PoolWatch {
    const watch = this.watches.get(owner) ?? new PoolWatch(this.sink, size);
    this.watches.set(owner, watch);
    return watch;
  }
}
