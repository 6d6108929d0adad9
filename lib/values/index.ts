export type { ClassOf, ClassOption } from './class-option.js';
export { ClassRegistry } from './class-registry.js';
export { DEFLATED_FORM } from './codec/format.js';
export { UNKNOWN_CLASS, ValueCodec } from './codec/value-codec.js';
export { Copier } from './copier.js';
export { estimateBytes } from './estimate-bytes.js';
export { isOneShot } from './one-shot.js';
export { restore } from './restore.js';
export { findDifference } from './difference.js';
