export { typeOrmChanges } from './typeorm-changes.js';
export { type TypeOrmDataSource, typeOrmTransactions } from './typeorm-transactions.js';
