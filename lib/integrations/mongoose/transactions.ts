/* Follows the transactions of MongoDB's sessions. Each has a session of ours for every database that it touches. */
import type { Database } from '../../sql/database.js';
import { overrun, Session, type StatementOutcome } from '../../sql/session.js';
import type { ChangeSink, Owner } from '../../tracking/change-source.js';
import { runAttempt } from '../../transactions/attempt.js';
import type { MongoSession } from './driver.js';

type TransactionCallback = (session: MongoSession) => unknown;

/** The server may go on with what it has not answered, or has yet to replicate. */
export function outcomeOfFailure(error: unknown): StatementOutcome {
  const { name, message, errorLabels } = Object(error) as {
    name?: unknown;
    message?: unknown;
    errorLabels?: unknown;
  };
  const isOpen =
    /Network|Timeout|UnknownTransactionCommitResult/.test([name, errorLabels].join()) ||
    /^connection .*(timed out|closed)/.test(String(message));
  return isOpen ? { kind: 'unanswered', settled: overrun() } : { kind: 'failed' };
}

export class MongoTransactions {
  private readonly open = new WeakMap<MongoSession, Map<Database, Session>>();
  private readonly owners = new WeakMap<MongoSession, Owner>();

  constructor(private readonly sink: ChangeSink) {}

  /** The session for an operation that is about to be sent. */
  sessionOf(client: MongoSession | undefined, database: Database): Session {
    if (!client?.inTransaction?.()) return new Session(database);
    const sessions = this.open.get(client) ?? new Map<Database, Session>();
    const session = sessions.get(database) ?? new Session(database);
    if (sessions.has(database)) return session;
    this.open.set(client, sessions.set(database, session));
    const isolation =
      client.transaction?.options?.readConcern?.level === 'snapshot' ? 'snapshot' : undefined;
    void session.control({ control: 'begin', isolation }, undefined, this.owners.get(client));
    return session;
  }

  /** The driver may run the callback several times, so each run is a savepoint. */
  withTransaction(
    client: MongoSession,
    callback: TransactionCallback,
    proceed: (callback: TransactionCallback) => unknown,
  ): Promise<unknown> {
    const { transactionManager } = this.sink;
    return runAttempt(transactionManager, undefined, async (attempt) => {
      let hasReturned = false;
      this.owners.set(client, this.sink.ownerOf(attempt.transaction));
      try {
        return await proceed(async (session) => {
          attempt.doubtful ||= hasReturned;
          const result = await attempt.watch(
            transactionManager.run(() => Promise.resolve(callback(session)), attempt.transaction),
          );
          hasReturned = true;
          // The callback may have committed or aborted by itself.
          attempt.doubtful ||= !session.inTransaction();
          return result;
        });
      } finally {
        this.owners.delete(client);
      }
    });
  }

  /** A commit whose result is unknown may be sent again, so its sessions stay until the driver's moves on. */
  async end(
    client: MongoSession,
    control: 'commit' | 'rollback',
    ending: Promise<unknown>,
  ): Promise<unknown> {
    const sessions = this.open.get(client);
    let outcome: StatementOutcome = { kind: 'result' };
    try {
      return await ending;
    } catch (error) {
      outcome = outcomeOfFailure(error);
      throw error;
    } finally {
      if (outcome.kind === 'unanswered') client.once('ended', () => this.forget(client));
      else if (this.open.get(client) === sessions) this.open.delete(client);
      await Promise.all(
        Array.from(sessions?.values() ?? [], async (session) =>
          session.control({ control }, outcome),
        ),
      );
    }
  }

  /** The driver's session has ended, or begins another transaction. */
  forget(client: MongoSession): void {
    for (const session of this.open.get(client)?.values() ?? []) void session.release();
    this.open.delete(client);
  }
}
