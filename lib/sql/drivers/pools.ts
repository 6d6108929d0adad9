/*
 * Watches the pools of a driver for stalls. The driver's own pools tell of each request and release. Those of Knex and
 * Sequelize do not, so their connections count as one pool for each database, with a caller waiting behind each transaction.
 * That pool has room while a connection is free, and counts as full if it has several and each is in a transaction.
 */
import { AsyncResource } from 'node:async_hooks';
import type { ChangeSink } from '../../tracking/change-source.js';
import type { Database } from '../database.js';
import { PoolWatch } from '../pool-watch.js';

export type PoolCallback = (error: unknown, connection?: object, ...rest: unknown[]) => void;

interface OtherConnection {
  readonly watch: PoolWatch;
  running: number;
  /** Set while it is in a transaction. */
  release?: () => void;
}

export class Pools {
  /** By a pool of the driver, or by a database. */
  private readonly watches = new WeakMap<object, PoolWatch>();
  /** By a connection that a pool of the driver has lent. */
  private readonly lenders = new WeakMap<object, PoolWatch>();
  /** The other connections that are in use. */
  private readonly others = new Map<object, OtherConnection>();

  constructor(private readonly sink: ChangeSink) {}

  /** Wraps the callback of a request. A pool calls it in the context of whoever frees a connection, so it is bound to its own. */
  requested(pool: object, size: number | undefined, callback: PoolCallback): PoolCallback {
    const watch = this.watches.get(pool) ?? new PoolWatch(this.sink, () => size);
    this.watches.set(pool, watch);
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

  isLent(connection: object): boolean {
    return this.lenders.has(connection);
  }

  released(connection: object): void {
    this.lenders.get(connection)?.released();
    this.lenders.delete(connection);
  }

  closed(connection: object): void {
    this.transactionEnded(connection);
    this.others.delete(connection);
  }

  /** A statement is sent. `database` is left out while the connection is only being set up. Gives the function to call at the outcome. */
  running(connection: object, database: Database | undefined): () => void {
    const lender = this.lenders.get(connection);
    const other = lender || !database ? undefined : this.otherOf(connection, database);
    const counters = [lender, other, other?.release && other.watch];
    for (const counter of counters) if (counter) counter.running++;
    return () => counters.forEach((counter) => counter && counter.running--);
  }

  transactionBegan(connection: object, database: Database): void {
    if (this.lenders.has(connection)) return;
    const other = this.otherOf(connection, database);
    other.release ??= other.watch.holdUnseen();
  }

  transactionEnded(connection: object): void {
    const other = this.others.get(connection);
    other?.release?.();
    if (other) other.release = undefined;
  }

  private otherOf(connection: object, database: Database): OtherConnection {
    const known = this.others.get(connection);
    if (known) return known;
    const members = (): OtherConnection[] =>
      [...this.others.values()].filter((other) => other.watch === watch);
    const watch: PoolWatch =
      this.watches.get(database) ??
      new PoolWatch(
        this.sink,
        () => (members().length > 1 && members().every(({ release }) => release) ? 1 : undefined),
        () => members().some(({ running, release }) => running === 0 && release === undefined),
      );
    const other = { watch, running: 0 };
    this.watches.set(database, watch);
    this.others.set(connection, other);
    return other;
  }
}
