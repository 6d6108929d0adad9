export { type ClsTransactionHost, clsTransactions } from './cls-transactions.js';
