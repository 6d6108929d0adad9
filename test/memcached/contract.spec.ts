import { memcachedStore } from 'nestjs-caching/memcached';
import { storeContract } from 'nestjs-caching/testing';
import { springScenarios } from '../spring/scenarios.js';
import {
  describeMemcached,
  type MemcachedPool,
  startMemcachedPool,
} from '../support/servers/memcached.js';

describeMemcached('three memcached servers', () => {
  let pool: MemcachedPool;
  beforeAll(async () => void (pool = await startMemcachedPool(3)));
  afterAll(() => pool.stop());
  const options = () => ({ store: memcachedStore(pool.addresses, { timeout: '5s' }) });

  describe('keep the contract', () => storeContract(() => options().store));
  describe('behave as Spring does', () => springScenarios(options));
});
