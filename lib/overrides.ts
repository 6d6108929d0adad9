import type { RegistrySettings } from './cache/cache-registry.js';

/** The provider that a testing module replaces, to change settings whatever the options say. */
export const OVERRIDES = Symbol.for('nestjs-caching:overrides');

export type Overrides = Partial<Pick<RegistrySettings, 'clock' | 'memoryOnly' | 'verifiesAll'>>;
