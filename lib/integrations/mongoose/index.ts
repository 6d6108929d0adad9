export { mongooseChanges } from './mongoose-changes.js';
