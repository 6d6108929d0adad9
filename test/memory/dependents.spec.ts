import { boot } from '../support/app.js';

it('counts dependencies against maxBytes', async () => {
  const { manager } = await boot({ caching: { defaults: { maxBytes: 100_000 } } });
  const cache = manager.getCache('pages');
  const namesOf = (id: number) => Array.from({ length: 20 }, (_, index) => `name ${id} ${index}`);
  for (let id = 0; id < 500; id++) await cache.put(id, id, { dependsOn: namesOf(id) });
  const held = await Promise.all(Array.from({ length: 500 }, (_, id) => cache.has(id)));
  expect(held.filter(Boolean).length).toBeGreaterThan(0);
  expect(held.filter(Boolean).length).toBeLessThan(50);
});

it('misses at once on each of more dependents than one turn evicts, and keeps their successors', async () => {
  const { manager } = await boot({ caching: { defaults: { maxEntries: 30_000 } } });
  const cache = manager.getCache('pages');
  for (let id = 0; id < 30_000; id++) await cache.put(id, 'old', { dependsOn: 'users' });
  await manager.invalidate('users');
  await cache.put(29_998, 'new', { dependsOn: 'users' });
  expect(await Promise.all([0, 15_000, 29_999].map((id) => cache.get(id)))).toEqual([
    undefined,
    undefined,
    undefined,
  ]);
  for (let turn = 0; turn < 100; turn++) await new Promise(setImmediate);
  expect(await cache.get(29_998)).toBe('new');
});
