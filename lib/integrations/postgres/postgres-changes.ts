import { callable } from '../../options/readers.js';
import type { ChangeSource, FollowingSource } from '../../tracking/change-source.js';
import { Feed } from './feed.js';
import type { PostgresClient } from './listener.js';

/**
 * Voids rows and tables whoever has written them, through the triggers of `postgresChangesSql`. Give it in the
 * module's `changes` list. The factory's client is connected, replaced when it fails, and closed at shutdown.
 *
 * @example postgresChanges(() => new pg.Client({ connectionString }))
 */
export function postgresChanges(
  newClient: () => PostgresClient | PromiseLike<PostgresClient>,
): ChangeSource {
  callable(newClient, "postgresChanges's argument");
  const source: FollowingSource = {
    hasTransactions: false,
    follow: (sink) => new Feed(newClient, sink),
  };
  return source;
}
