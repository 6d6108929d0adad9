export { type PostgresClient, postgresChanges } from './postgres-changes.js';
export { postgresChangesSql } from './triggers.js';
