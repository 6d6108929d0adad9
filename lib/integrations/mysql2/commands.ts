/*
 * All that a connection of mysql2 sends is a command in its queue, with the values of a `query` in its text already. A command
 * answers through a callback, or else through events, as for a stream.
 */
import type { EventEmitter } from 'node:events';
import { nextTick } from 'node:process';
import type { FollowedDriver } from '../../sql/drivers/driver.js';
import { outcomeOfError } from '../../sql/drivers/failures.js';
import {
  type FollowedConnection,
  isOwnStatement,
  type SentStatement,
} from '../../sql/drivers/followed-connection.js';
import { isInMysqlTransaction } from '../../sql/drivers/server-status.js';
import type { StatementOutcome } from '../../sql/session.js';

interface Login {
  readonly user?: string;
  readonly database?: string;
}

export interface MysqlConnection {
  readonly config: Login & {
    readonly host?: string;
    readonly port?: number;
    readonly socketPath?: string;
  };
  readonly stream: EventEmitter;
  query(options: object, callback: (error: Error | null, rows: unknown) => void): unknown;
}

export interface MysqlCommand extends EventEmitter, Login {
  readonly sql?: string;
  /** These two are an `execute`'s. */
  readonly statement?: { readonly query: string };
  readonly parameters?: unknown;
  /** Only a statement has it. */
  readonly stream?: unknown;
  readonly options?: { readonly nestTables?: unknown };
  onResult?: (...args: unknown[]) => void;
}

/** Overrides what the app has set for its own results. */
const PLAIN_ROWS = {
  rowsAsArray: true,
  nestTables: false,
  typeCast: (_field: unknown, next: () => unknown): unknown => next(),
};

export function addCommand(
  driver: FollowedDriver,
  connection: MysqlConnection,
  command: MysqlCommand,
  proceed: () => unknown,
): unknown {
  if (isOwnStatement()) return proceed();
  const kind = command.constructor.name;
  // Both end the transaction, and all else that the server keeps for the connection.
  if (kind === 'ChangeUser' || kind === 'ResetConnection')
    follow(driver, connection, kind === 'ChangeUser' ? command : connection.config, true);
  if (typeof command.stream !== 'function') return proceed();
  const followed = driver.find(connection) ?? follow(driver, connection, connection.config, false);
  const { onResult, statement: prepared, sql, parameters } = command;
  return followed.send(
    { sql: prepared?.query ?? sql, parameters, isStreamed: onResult === undefined },
    (statement) => {
      if (onResult) holdCallback(command, onResult, statement, connection);
      else holdEvents(command, statement, connection);
      return proceed();
    },
  );
}

function holdCallback(
  command: MysqlCommand,
  onResult: (...args: unknown[]) => void,
  statement: SentStatement,
  connection: MysqlConnection,
): void {
  command.onResult = (...args) => {
    const [error, rows, fields] = args;
    statement.answer(
      error ? outcomeOfError(error, connection) : resultOf(command, rows, fields),
      () => onResult.apply(command, args),
    );
  };
  // If preparing fails, an `execute` ends with no call of its callback.
  if (command.constructor.name !== 'Query')
    command.once('end', () => nextTick(() => statement.answer({ kind: 'failed' })));
}

function follow(
  driver: FollowedDriver,
  connection: MysqlConnection,
  { user = '', database = '' }: Login,
  isReset: boolean,
): FollowedConnection {
  const { host, port, socketPath } = connection.config;
  if (!driver.find(connection))
    driver.patches.once(connection.stream, 'close', () => driver.find(connection)?.close());
  return driver.add({
    connection,
    address: { server: socketPath ?? `${host}:${port}`, name: database, login: user },
    isUsed: false,
    isReady: () => true,
    startsInTransaction: !isReset && isInMysqlTransaction(connection),
    isInTransaction: () => isInMysqlTransaction(connection),
    query: (sql) =>
      new Promise((resolve, reject) =>
        connection.query({ sql, ...PLAIN_ROWS }, (error, rows) =>
          error ? reject(error) : resolve(rows),
        ),
      ),
  });
}

function resultOf({ options }: MysqlCommand, rows: unknown, fields: unknown): StatementOutcome {
  const { affectedRows } = Object(rows) as { affectedRows?: number };
  // Several statements give a list of results, and a list of lists of fields.
  const names = Array.isArray(fields)
    ? fields.map((field) => (Object(field) as { name?: string }).name)
    : [undefined];
  if (options?.nestTables || !names.every((name) => name !== undefined))
    return { kind: 'result', rowCount: affectedRows };
  return {
    kind: 'result',
    rows,
    columns: Array.isArray((rows as unknown[])[0]) ? names : undefined,
  };
}

/** Rows pass at once. From the first sign of a write or of the end, events wait for the invalidation. */
function holdEvents(
  command: MysqlCommand,
  statement: SentStatement,
  connection: MysqlConnection,
): void {
  const emit = command.emit.bind(command);
  let held: (() => unknown)[] | undefined;
  command.emit = (event: string, ...args: unknown[]): boolean => {
    const deliver = (): boolean => emit(event, ...args);
    const isEnd = event === 'end' || event === 'error';
    if (isEnd || (event === 'fields' && args[0] === undefined)) held ??= [];
    if (held === undefined) return statement.inScope(deliver);
    held.push(deliver);
    if (!isEnd) return true;
    const outcome: StatementOutcome =
      event === 'error' ? outcomeOfError(args[0], connection) : { kind: 'result' };
    for (const each of held.splice(0)) statement.answer(outcome, each);
    return true;
  };
}
