/* Tells a statement that the database has failed from one that the client has given up on, as after a timeout. */
import type { EventEmitter } from 'node:events';
import { overrun, type StatementOutcome } from '../session.js';

/** What is used of a client of `pg`, or of a connection of `mysql2`. */
interface DriverConnection extends EventEmitter {
  readonly readyForQuery?: boolean;
  readonly _ended?: boolean;
  ping?(done: (error: unknown) => void): void;
}

/** `error` is the driver's own. */
export function outcomeOfError(error: unknown, connection: object): StatementOutcome {
  const { severity, sqlState, code } = Object(error) as Record<string, unknown>;
  const settled =
    (severity ?? sqlState) ? undefined : whenOver(connection as DriverConnection, String(code));
  return settled ? { kind: 'unanswered', settled } : { kind: 'failed' };
}

/** A server goes on with a statement whose connection has ended, and may commit it. */
function whenOver(connection: DriverConnection, code: string): Promise<unknown> | undefined {
  if (connection.readyForQuery === false) {
    if (connection._ended) return overrun();
    return new Promise((resolve) => {
      const settle = (): void => {
        connection.off('drain', settle).off('end', settle);
        resolve(connection._ended ? overrun() : undefined);
      };
      connection.on('drain', settle).on('end', settle);
    });
  }
  if (/CONNECTION_LOST|ECONNRESET/.test(code)) return overrun();
  if (!code.includes('TIMEOUT')) return undefined;
  // A ping waits in line behind the statement, and is no statement itself.
  return connection.ping
    ? new Promise((resolve) => connection.ping?.((error) => resolve(error ? overrun() : undefined)))
    : overrun();
}
