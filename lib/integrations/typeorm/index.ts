export { type TypeOrmDataSource, typeOrmTransactions } from './typeorm-transactions.js';
