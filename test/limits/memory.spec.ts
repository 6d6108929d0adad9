import { open } from '../memory/support.js';

it('keeps the text of a key of 512 characters, and a hash of a longer one', async () => {
  const { cache, dropped } = await open({ policy: 'fifo', maxEntries: 1 });
  const text = 'x'.repeat(512);
  for (const key of [text, `${text}x`, 'last']) await cache.put(key, 1);
  expect(dropped.capacity).toEqual([text, expect.stringMatching(/#[\w-]{43}$/)]);
});

it.each([
  [254, 'recent'],
  [255, 'popular'],
])('lfu counts to 255: of 256 older hits and %i recent ones, %s leaves', async (hits, victim) => {
  const { cache, dropped } = await open({ policy: 'lfu', maxEntries: 2 });
  for (const [key, count] of Object.entries({ popular: 256, recent: hits })) {
    await cache.put(key, 1);
    for (let hit = 0; hit < count; hit++) await cache.get(key);
  }
  await cache.put('new', 1);
  expect(dropped.capacity).toEqual([victim]);
});
