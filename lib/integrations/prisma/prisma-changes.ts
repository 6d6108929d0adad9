import { invalidOption } from '../../options/readers.js';
import type { ChangeSource, FollowingSource } from '../../tracking/change-source.js';
import { type PrismaClientLike, type PrismaOperation, readClient } from './client.js';
import { PrismaFollower } from './follower.js';

const OBSERVED = '$nestjsCaching';

interface Observed {
  readonly base: PrismaClientLike;
  /** One for each app. */
  readonly followers: Set<PrismaFollower>;
}

/**
 * Gives the client with an extension through which `prismaChanges` sees its queries. Use only the result.
 *
 * @example
 * class PrismaService extends PrismaClient {
 *   constructor() {
 *     super({ adapter });
 *     return observePrisma(this);
 *   }
 * }
 */
export function observePrisma<C extends object>(client: C): C {
  const base = readClient(client, "observePrisma's argument");
  if (OBSERVED in base) return client;
  const followers = new Set<PrismaFollower>();
  const observed: Observed = { base, followers };
  return base.$extends({
    name: 'nestjs-caching',
    client: {
      [OBSERVED]: () => observed,
      $transaction(this: object, ...args: unknown[]): Promise<unknown> {
        let proceed = (given: unknown[]): Promise<unknown> => base.$transaction.apply(this, given);
        for (const follower of followers) {
          const next = proceed;
          proceed = (given) => follower.transaction(this, given, next);
        }
        return proceed(args);
      },
    },
    query: {
      $allOperations(operation: PrismaOperation): PromiseLike<unknown> {
        let proceed = (): PromiseLike<unknown> => operation.query(operation.args);
        for (const follower of followers) {
          const next = proceed;
          proceed = () => follower.operation(operation, next);
        }
        return proceed();
      },
    },
  }) as unknown as C;
}

/**
 * Makes each tracked load depend on the tables that it reads through this client, and voids a table when a
 * write to it is committed. Caches also wait for its transactions. Give it in the module's `changes` list.
 */
export function prismaChanges(client: object): ChangeSource {
  const observed = (Object(client) as Record<string, (() => Observed) | undefined>)[OBSERVED]?.();
  if (observed === undefined)
    throw invalidOption(
      "prismaChanges's argument",
      'a client that observePrisma() has given',
      client,
    );
  const source: FollowingSource = {
    hasTransactions: true,
    follow(sink) {
      const follower = new PrismaFollower(observed.base, sink);
      observed.followers.add(follower);
      return {
        start: () => follower.start(),
        stop() {
          observed.followers.delete(follower);
          follower.stop();
        },
      };
    },
  };
  return source;
}
