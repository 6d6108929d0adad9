/* Tells a statement that the database has failed from one that the client has given up on, as after a timeout. */
import type { EventEmitter } from 'node:events';
import { overrun, type StatementOutcome } from '../../sql/session.js';

/** What is used of a client of `pg`, or of a connection of `mysql2`. */
interface DriverConnection extends EventEmitter {
  readonly readyForQuery?: boolean;
  readonly _ended?: boolean;
  ping?(done: () => void): void;
}

export function outcomeOfError(error: unknown, connection: object): StatementOutcome {
  const { severity, sqlState, code } = Object(
    (Object(error) as { driverError?: unknown }).driverError,
  ) as Record<string, unknown>;
  const settled =
    (severity ?? sqlState) ? undefined : whenIdle(connection as DriverConnection, String(code));
  return settled ? { kind: 'unanswered', settled } : { kind: 'failed' };
}

function whenIdle(connection: DriverConnection, code: string): Promise<unknown> | undefined {
  if (connection.readyForQuery === false && !connection._ended) {
    return new Promise<void>((resolve) => {
      const settle = (): void => (connection.off('drain', settle).off('end', settle), resolve());
      connection.on('drain', settle).on('end', settle);
    });
  }
  if (!code.includes('TIMEOUT')) return undefined;
  // A ping waits in line behind the statement, and is no statement itself.
  return connection.ping
    ? new Promise<void>((resolve) => connection.ping?.(() => resolve()))
    : overrun();
}
