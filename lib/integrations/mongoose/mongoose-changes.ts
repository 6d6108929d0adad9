import { invalidOption } from '../../options/readers.js';
import type { ChangeSource, FollowingSource } from '../../tracking/change-source.js';
import type { MongoDriver } from './driver.js';
import { MongooseFollower } from './follower.js';

/**
 * Makes each tracked load depend on the collections and documents that it reads, and voids a write when it is committed. Caches
 * also wait for `transaction()` and `withTransaction()`. That holds for every connection of the same copy of Mongoose, and for
 * native calls. Give it in the module's `changes` list.
 *
 * @example mongooseChanges(connection) // injected with getConnectionToken()
 */
export function mongooseChanges(connection: object): ChangeSource {
  const driver = (Object(connection) as { base?: { mongo?: MongoDriver } }).base?.mongo;
  if (driver === undefined || !('readyState' in connection))
    throw invalidOption(
      "mongooseChanges's argument",
      'a Connection of Mongoose 8 or 9',
      connection,
    );
  const source: FollowingSource = {
    hasTransactions: true,
    advice: 'Give mongooseChanges a connection of the Mongoose that your models use.',
    follow: (sink) => new MongooseFollower(driver, sink),
  };
  return source;
}
