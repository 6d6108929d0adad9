import type { TransactionSink } from '../transactions/transaction-source.js';
import type { ChangeSink } from './change-source.js';

/** Each source has a sink of its own, so an app is known by the transaction manager that they share. */
const byApp = new WeakMap<TransactionSink, Set<unknown>>();

/**
 * The drivers, classes and schemas that an app's sources follow. A source adds its own, and looks here so that it neither follows
 * one twice nor warns of one that another source follows.
 */
export function followedByApp({ transactionManager }: ChangeSink): Set<unknown> {
  const followed = byApp.get(transactionManager) ?? new Set();
  byApp.set(transactionManager, followed);
  return followed;
}
