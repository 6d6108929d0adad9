export type { PostgresClient } from './listener.js';
export { postgresChanges } from './postgres-changes.js';
export { postgresChangesSql } from './triggers.js';
