import { setImmediate as nextTurn } from 'node:timers/promises';
import type { CacheStore } from 'nestjs-caching';
import { boot, gate, manualClock } from '../support/app.js';
import { mapStore } from '../testing/map-store.js';

// As ioredis does after reconnecting, with a command that it had no reply to.
it('does not join an evicted load through a claim that was sent twice', async () => {
  const inner = mapStore();
  const clock = manualClock();
  const [applied, reconnected, resent, answered] = [gate(), gate(), gate(), gate()];
  const resending: CacheStore = {
    ...inner,
    options: { timeout: '1m' },
    open(events) {
      const connection = inner.open(events);
      let first = true;
      return {
        ...connection,
        async swap(swaps) {
          const held = await connection.swap(swaps);
          if (!first || !swaps[0].key.endsWith(':key')) return held;
          first = false;
          applied.open();
          await reconnected;
          await connection.swap(swaps);
          resent.open();
          await answered;
          return held;
        },
      };
    },
  };
  const start = async (store: CacheStore) =>
    (await boot({ caching: { clock, defaults: { store } } })).manager.getCache('rows');
  const [cutOff, cache] = [await start(resending), await start(inner)];
  async function startLoad(value: string) {
    const [running, door] = [gate(), gate()];
    const result = cache.getOrLoad('key', () => (running.open(), door.then(() => value)));
    await running;
    return { finish: () => (door.open(), result) };
  }

  const stalled = cutOff.getOrLoad('key', () => 'new');
  await applied;
  clock.advance(10_000);
  const evicted = await startLoad('old');
  await cache.evict('key');
  reconnected.open();
  await resent;
  // Both loads have now replaced the same overdue lease.
  const current = await startLoad('new');
  const waiter = cache.getOrLoad('key', () => 'new');
  // The store answers within one turn of the event loop.
  await nextTurn();
  await evicted.finish();
  await current.finish();
  answered.open();
  expect([await waiter, await stalled]).toEqual(['new', 'new']);
});
