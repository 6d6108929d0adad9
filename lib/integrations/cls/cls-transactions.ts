import { implementing } from '../../options/readers.js';
import { isThenable, runAttempt } from '../../transactions/attempt.js';
import type {
  TransactionHandle,
  TransactionSource,
  TransactionSink,
} from '../../transactions/transaction-source.js';
import { CachingError } from '../../util/errors.js';
import { intercept } from '../../util/intercept.js';

/** A `TransactionHost` of `@nestjs-cls/transactional`. */
export interface ClsTransactionHost {
  isTransactionActive(): boolean;
  withoutTransaction(work: () => Promise<unknown>): Promise<unknown>;
}

/** The package has no hooks, so these private fields are the way in. */
interface ClsHost extends ClsTransactionHost {
  readonly _options: Partial<Record<Wrap, unknown>>;
  readonly cls: {
    get(key: symbol): TransactionHandle | undefined;
    set(key: symbol, value: TransactionHandle): void;
  };
}

type Wrap = 'wrapWithTransaction' | 'wrapWithNestedTransaction';
type WrapArgs = [options: unknown, callback: (...args: unknown[]) => unknown, ...rest: unknown[]];

/**
 * Makes caches wait for the commits of `@nestjs-cls/transactional`, with any of its adapters. Give
 * it in the module's `transactions` list, once for each connection.
 *
 * @example
 * CachingModule.forRootAsync({
 *   inject: [TransactionHost],
 *   useFactory: (host: TransactionHost) => ({ transactions: [clsTransactions(host)] }),
 * })
 */
export function clsTransactions(transactionHost: ClsTransactionHost): TransactionSource {
  const host = readHost(transactionHost);
  return {
    install(transactionManager: TransactionSink) {
      const key = Symbol('nestjs-caching:transaction');
      const undos = [
        observe(host, 'wrapWithTransaction', transactionManager, key),
        observeSuspensions(host, transactionManager),
      ];
      if (typeof host._options.wrapWithNestedTransaction === 'function')
        undos.push(observe(host, 'wrapWithNestedTransaction', transactionManager, key));
      return () => undos.forEach((undo) => undo());
    },
  };
}

/** An adapter would not do, because it never hears that a transaction is suspended. */
function readHost(input: unknown): ClsHost {
  const host = implementing<ClsHost>(
    ['withoutTransaction', 'isTransactionActive'],
    'the TransactionHost that CachingModule.forRootAsync() injects',
  )(input, "clsTransactions's argument");
  const { _options, cls } = host as Partial<ClsHost>;
  if (typeof _options?.wrapWithTransaction !== 'function' || typeof cls?.set !== 'function') {
    throw new CachingError(
      'INVALID_OPTION',
      'clsTransactions does not know this TransactionHost. Use @nestjs-cls/transactional 2.2 to 3.3, or mark transactions with CacheTransactions.run().',
    );
  }
  return host;
}

function observe(
  host: ClsHost,
  wrap: Wrap,
  transactionManager: TransactionSink,
  key: symbol,
): () => void {
  const nested = wrap === 'wrapWithNestedTransaction';
  return intercept<unknown, WrapArgs, unknown>(
    host._options,
    wrap,
    (proceed, [options, callback, ...rest]) =>
      // Not `transactionManager.current()`, which may be the transaction of another connection.
      runAttempt(transactionManager, nested ? host.cls.get(key) : undefined, (attempt) => {
        host.cls.set(key, attempt.transaction);
        const watched = (...args: unknown[]): unknown => {
          const result = callback(...args);
          // Its caller runs on before this savepoint is seen to end, so their puts have no order.
          if (nested && !isThenable(result)) attempt.doubtful = true;
          return attempt.watch(result);
        };
        return proceed(options, watched, ...rest);
      }),
  );
}

function observeSuspensions(host: ClsHost, transactionManager: TransactionSink): () => void {
  // `Supports` and `Never` come here too, and must not leave another connection's transaction.
  return intercept<ClsHost, unknown[], unknown>(host, 'withoutTransaction', (proceed, args) =>
    host.isTransactionActive()
      ? transactionManager.outside(() => proceed(...args))
      : proceed(...args),
  );
}
