import type { Dialect, DialectName } from './dialect.js';
import { mysql } from './mysql.js';
import { postgres } from './postgres.js';
import { sqlServer } from './sql-server.js';
import { sqlite } from './sqlite.js';
import { standard } from './standard.js';

export const DIALECTS: Record<DialectName, Dialect> = {
  postgres,
  mysql,
  sqlite,
  mssql: sqlServer,
  standard,
};
