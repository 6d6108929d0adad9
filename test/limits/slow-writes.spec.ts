import { jest } from '@jest/globals';
import type { CacheStore } from 'nestjs-caching';
import { boot } from '../support/app.js';
import { mapStore } from '../testing/map-store.js';

afterEach(() => void jest.restoreAllMocks());

it.each([
  [1, 1],
  [60_000, 2],
])('a write that takes %i ms is logged %i times', async (duration, expected) => {
  let [time, logWrites] = [0, 0];
  const inner = mapStore();
  const store: CacheStore = {
    kind: 'slow',
    options: { timeout: '1h' },
    open(events) {
      const connection = inner.open(events);
      return {
        ...connection,
        swap(swaps) {
          if (swaps[0].key.endsWith('#journal')) logWrites++;
          else time += duration;
          return connection.swap(swaps);
        },
      };
    },
  };
  const { manager } = await boot({ caching: { defaults: { store } } });
  jest.spyOn(performance, 'now').mockImplementation(() => time);

  await manager.getCache('a').evict('key');
  expect(logWrites).toBe(expected);
});
