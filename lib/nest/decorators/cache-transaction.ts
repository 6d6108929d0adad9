import type { Method } from '../../invocation/plan.js';
import {
  type CacheTransactionOptions,
  readTransactionOptions,
} from '../../transactions/cache-transactions.js';
import { CachingError } from '../../util/errors.js';
import { bindingOf, requestBinding } from './binding.js';
import { checkPlace, disguise } from './cached-method.js';
import { declaredKindOf } from './declared-kind.js';

/**
 * Runs the method as `CacheTransactions.run` would. Put it above the decorator that begins the
 * database transaction, so that it sees the commit.
 */
export function CacheTransaction(options?: CacheTransactionOptions): MethodDecorator {
  return (prototype, name, given) => {
    const descriptor = checkPlace('CacheTransaction', prototype, name, given);
    const label = `${prototype.constructor.name}.${String(name)}`;
    const checked = readTransactionOptions(options, `${label}: @CacheTransaction`);
    const original = descriptor.value as Method;
    if ((declaredKindOf(prototype, name, original) ?? 'promise') !== 'promise') {
      throw new CachingError(
        'INVALID_DECORATOR',
        `${label}: @CacheTransaction needs a method that returns a promise.`,
      );
    }
    descriptor.value = disguise(original, async function (...args) {
      const work = (): unknown => original.apply(this, args);
      return await (bindingOf(this)?.transactions?.run(work, checked) ?? work());
    });
    Object.defineProperty(prototype, name, descriptor);
    requestBinding(prototype);
  };
}
