export { pgChanges } from './pg-changes.js';
