import { availableParallelism } from 'node:os';
import type { Config } from 'jest';

/** What `npm run test:fast` leaves out: the files that need a server or a browser for most of their tests, or that take long. */
const SLOW = [
  '/test/(disk|fleet|memcached|near|outage|production|protocol|redis|sample-app)/',
  '/test/admin/dashboard',
  '/test/(bulk/real-ids|calls/lazy|values/mikro-orm|values/sequelize)',
  '/test/(drivers|rows)/',
  '/test/tables/(feed|postgres|mariadb|prisma|typeorm)',
  '/test/transactions/(other-connection|postgres|sources)',
  '/test/testing/store-contract',
  '/test/(fuzz|model|spring)/',
  '/test/(calls|keys)/property',
  '/test/(admin/explain|dependencies/nested|docs/examples|freshness/verify|wiring/exit)',
];

const config: Config = {
  testPathIgnorePatterns: process.env.WITHOUT_SERVERS ? SLOW : [],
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

export default config;
