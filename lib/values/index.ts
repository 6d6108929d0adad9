export { ClassRegistry, type ClassOption } from './class-registry.js';
export { Copier } from './copier.js';
export { estimateBytes } from './estimate-bytes.js';
export { isOneShot } from './one-shot.js';
export { restore } from './restore.js';
