import { callable } from '../../options/readers.js';
import type { ChangeSource, FollowingSource } from '../../tracking/change-source.js';
import { Feed } from './feed.js';

/** A `Client` of `pg` that is not connected yet. */
export interface PostgresClient {
  connect(): Promise<unknown>;
  query(sql: string): Promise<{ rows: unknown[] }>;
  end(): Promise<unknown>;
  on(event: 'notification', listener: (message: { payload?: string }) => void): unknown;
  on(event: 'error', listener: (error: Error) => void): unknown;
}

/**
 * Voids a table whoever has written it, through the triggers of `postgresChangesSql`. Give it in the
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
