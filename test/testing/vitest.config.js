import { fileURLToPath } from 'node:url';

const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));

export default {
  root: path('../..'),
  resolve: { alias: { 'nestjs-caching/testing': path('../../lib/integrations/testing/index.ts') } },
  test: { include: ['test/testing/vitest.fixture.ts'], testTimeout: 20_000, cache: false },
};
