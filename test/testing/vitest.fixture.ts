import { storeContract } from 'nestjs-caching/testing';
import { describe, it } from 'vitest';
import { mapStore } from './map-store.js';

describe('without globals', () => storeContract(mapStore, { it }));
if ('it' in globalThis) describe('with globals', () => storeContract(mapStore));
else it('asks for it', ({ expect }) => expect(() => storeContract(mapStore)).toThrow('{ it }'));
