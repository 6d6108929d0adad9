export { mysql2Changes } from './mysql2-changes.js';
