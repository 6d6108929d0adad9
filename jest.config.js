import { availableParallelism } from 'node:os';

export default {
  roots: ['<rootDir>/test'],
  testRegex: '\\.spec\\.ts$',
  extensionsToTreatAsEsm: ['.ts'],
  transform: { '\\.ts$': ['ts-jest', { useESM: true, tsconfig: 'test/tsconfig.json' }] },
  moduleNameMapper: {
    '^nestjs-caching$': '<rootDir>/lib/index.ts',
    '^nestjs-caching/(\\w+)$': '<rootDir>/lib/integrations/$1/index.ts',
    '^(\\.{1,2}/.*)\\.js$': '$1',
  },
  testEnvironment: '<rootDir>/test/support/environment.js',
  testTimeout: 60_000,
  // Many suites mostly wait for servers, so even two cores can run three.
  maxWorkers: Math.max(3, Math.floor(availableParallelism() / 2)),
  // Modules that jest loads as ESM are never freed.
  workerIdleMemoryLimit: '1GB',
  // A worker with nothing left open can need more than jest's half second to free that much.
  workerGracefulExitTimeout: 5_000,
};
