import type { TransactionManager } from '../../transactions/transaction-manager.js';
import type { Transaction } from '../../transactions/transaction.js';
import type { ProblemLog } from '../problem-log.js';
import type { ChangeSink } from './change-source.js';
import type { Dependencies } from './dependencies.js';

export function sinkOf(
  dependencies: Dependencies,
  transactionManager: TransactionManager,
  log: ProblemLog,
): ChangeSink {
  const { invalidator } = dependencies;
  dependencies.turnOn();
  return {
    transactionManager,
    reader: () => dependencies.current(),
    invalidate: (names) => invalidator.quietly(names),
    invalidateAtCommit: (transaction, names) =>
      (transaction as Transaction).pendingOf(invalidator).add(names),
    isIn: (transaction) =>
      transactionManager.current()?.isWithin(transaction as Transaction) ?? false,
    suspend: (names, why) => dependencies.suspend(names, why),
    warn: (message) => log.warn(message),
  };
}
