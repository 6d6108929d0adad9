/* Passes each form of pg's `Client.query` on to the client's followed connection: with a promise, a callback, or an object that submits itself. */
import type { EventEmitter } from 'node:events';
import type { FollowedDriver } from '../../sql/drivers/driver.js';
import { outcomeOfError } from '../../sql/drivers/failures.js';
import {
  type FollowedConnection,
  isOwnStatement,
  type SentStatement,
} from '../../sql/drivers/followed-connection.js';
import type { StatementOutcome } from '../../sql/session.js';

type Statements = Partial<Record<string, string>>;

export interface PgClient extends EventEmitter {
  readonly host?: string;
  readonly port?: number;
  readonly database?: string;
  readonly user?: string;
  readonly connectionParameters?: { readonly options?: string };
  readonly connection?: {
    readonly parsedStatements?: Statements;
    readonly submittedNamedStatements?: Statements;
  };
  readonly hasExecuted?: boolean;
  readonly _queryQueue?: unknown[];
  readonly _connected?: boolean;
  readonly _ending?: boolean;
  getTransactionStatus?(): string | null;
  query(sql: string): Promise<{ rows: unknown }>;
}

/** The configuration of a query, or an object that submits itself, such as a cursor, a stream or a `COPY`. */
interface PgQuery {
  readonly text?: unknown;
  readonly values?: unknown;
  readonly name?: string;
  readonly rowMode?: string;
  readonly cursor?: PgQuery;
  readonly submit?: unknown;
  callback?: unknown;
}

interface PgResult {
  readonly rows?: unknown;
  readonly rowCount?: number | null;
  readonly fields?: readonly { name: string }[];
}

type PgFunction = (...args: unknown[]) => unknown;

/** The methods through which an object that submits itself hears of rows, and may call the app. */
const ROW_HANDLERS = ['handleDataRow', 'handlePortalSuspended', 'handleCopyData'];

export function sendQuery(
  driver: FollowedDriver,
  client: PgClient,
  args: unknown[],
  proceed: PgFunction,
): unknown {
  const [first, second, third] = args;
  if (isOwnStatement() || first === undefined || first === null) return proceed(...args);
  const query = (typeof first === 'string' ? { text: first } : first) as PgQuery;
  const connection = driver.find(client) ?? follow(driver, client);
  const isSubmittable = typeof query.submit === 'function';
  const { text, values, name = '' } = (isSubmittable && query.cursor) || query;
  const sql =
    text ||
    client.connection?.parsedStatements?.[name] ||
    client.connection?.submittedNamedStatements?.[name] ||
    text;
  const given = typeof second === 'function' || isSubmittable ? undefined : second;
  const queued = client._queryQueue?.length ?? 0;
  const outcomeOf = (error: unknown, result?: PgResult): StatementOutcome =>
    error ? outcomeOfError(error, client) : resultOf(query, result);
  const callback = third || (typeof second === 'function' ? second : query.callback);
  const dispatch = (statement: SentStatement): unknown => {
    if (isSubmittable) return (holdBack(query, statement, client), proceed(...args));
    if (typeof callback === 'function') {
      const held = (error: unknown, result?: PgResult): void =>
        statement.answer(
          outcomeOf(error, result),
          () => void (callback as PgFunction)(error, result),
        );
      return withCallback(query, () =>
        typeof second === 'function' ? proceed(first, held) : proceed(first, second, held),
      );
    }
    const answered = <T>(outcome: StatementOutcome, finish: () => T): T | Promise<T> => {
      let isDelivered = false;
      let resume = (): void => void (isDelivered = true);
      statement.answer(outcome, () => resume());
      return isDelivered
        ? finish()
        : new Promise<void>((resolve) => (resume = resolve)).then(finish);
    };
    return (proceed(...args) as Promise<PgResult>).then(
      (result) => answered(outcomeOf(undefined, result), () => result),
      (error: Error) => answered(outcomeOf(error), () => Promise.reject(error)),
    );
  };
  return connection.send(
    {
      sql: typeof sql === 'string' ? sql : undefined,
      parameters: given || values,
      isStreamed: isSubmittable,
    },
    (statement) => {
      // A query that joins others in the queue gets a deprecation warning, so one for the catalog steps aside meanwhile.
      const own = client._queryQueue?.splice(queued) ?? [];
      try {
        return dispatch(statement);
      } finally {
        if (own.length > 0) client._queryQueue?.splice(queued, 0, ...own);
      }
    },
  );
}

function follow(driver: FollowedDriver, client: PgClient): FollowedConnection {
  const { host, port, database: name = '', user, connectionParameters } = client;
  const isInTransaction = (): boolean => (client.getTransactionStatus?.() ?? 'I') !== 'I';
  const connection = driver.add({
    connection: client,
    address: {
      server: `${host}:${port}/${name}`,
      name,
      login: `${user} ${connectionParameters?.options}`,
    },
    isUsed: client.hasExecuted === true,
    isReady: () => client._connected !== false && client._ending !== true,
    startsInTransaction: isInTransaction(),
    isInTransaction,
    query: async (sql) => (await client.query(sql)).rows,
  });
  driver.patches.once(client, 'end', () => connection.close());
  return connection;
}

/** A text of several statements gives a list, which has none of these fields. */
function resultOf(
  { rowMode }: PgQuery,
  { rows, rowCount, fields }: PgResult = {},
): StatementOutcome {
  return {
    kind: 'result',
    rows,
    rowCount: rowCount ?? undefined,
    columns: rowMode === 'array' ? fields?.map(({ name }) => name) : undefined,
  };
}

/** Older versions of pg write the callback into the caller's configuration, which may be used again. */
function withCallback(query: PgQuery, send: () => unknown): unknown {
  const { callback } = query;
  const result = send();
  if (callback !== undefined && query.callback !== callback) query.callback = callback;
  return result;
}

/** The client tells such an object of its end through one of two methods, and that is what waits for the invalidation. */
function holdBack(query: PgQuery, statement: SentStatement, client: PgClient): void {
  const handlers = query as Partial<Record<string, PgFunction>>;
  const wrap = (
    name: string,
    around: (call: () => unknown, argument: unknown) => unknown,
  ): void => {
    const handler = handlers[name];
    if (handler) handlers[name] = (...args) => around(() => handler.apply(query, args), args[0]);
  };
  for (const name of ROW_HANDLERS) wrap(name, statement.inScope);
  wrap('handleReadyForQuery', (call) => statement.answer({ kind: 'result' }, call));
  wrap('handleError', (call, error) => statement.answer(outcomeOfError(error, client), call));
}
