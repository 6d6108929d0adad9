/* What a MySQL server has last said of a connection, as `mysql2` keeps it. It is 0 until the first answer. */
const IN_TRANSACTION = 1;
const AUTOCOMMIT = 2;

const statusOf = (connection: object): number =>
  (connection as { serverStatus?: number }).serverStatus ?? 0;

export const isInMysqlTransaction = (connection: object): boolean =>
  (statusOf(connection) & IN_TRANSACTION) !== 0;

export const lacksAutocommit = (connection: object): boolean =>
  statusOf(connection) !== 0 && (statusOf(connection) & AUTOCOMMIT) === 0;
