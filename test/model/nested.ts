/*
 * The model of dependencies: three cached methods, one inside the other, over a row and a setting. Only the
 * innermost entry and the names are ever written. Bodies pause before and after their inner call.
 */
import { randomUUID } from 'node:crypto';
import fc from 'fast-check';
import { Cacheable, type CacheOptions } from 'nestjs-caching';
import { boot, gate } from '../support/app.js';

const READS = ['outer', 'outer', 'outer', 'middle', 'inner'] as const;
const WRITES = ['put', 'evict', 'evictTag', 'clear', 'invalidateRow', 'invalidateSetting'] as const;
const id = fc.constantFrom(0, 1);
const action = fc.oneof(
  { weight: 4, arbitrary: fc.record({ do: fc.constantFrom(...READS), id }) },
  { weight: 2, arbitrary: fc.record({ do: fc.constantFrom(...WRITES), id }) },
  { weight: 12, arbitrary: fc.record({ do: fc.constant('finish' as const), id: fc.nat(5) }) },
);

/** Rejects with a counterexample if any interleaving breaks G6. */
export async function checkNested(
  options: CacheOptions,
  runs: number,
  settle: () => Promise<unknown>,
) {
  const [inner, middle, outer] = [randomUUID(), randomUUID(), randomUUID()];
  const truth = { rows: [0, 0], setting: 0 };
  const floor = structuredClone(truth);
  const paused: ReturnType<typeof gate<void>>[] = [];
  const pause = () => paused[paused.push(gate()) - 1];

  class Nest {
    /** Every third version is not stored. */
    @Cacheable(inner, {
      tags: ['rows'],
      dependsOn: ({ args }) => `row ${args[0]}`,
      unless: ({ result }) => result.row % 3 === 1,
    })
    async inner(id: number) {
      const row = truth.rows[id];
      await pause();
      return { row, setting: Infinity };
    }

    @Cacheable(middle)
    async middle(id: number) {
      const { setting } = truth;
      const { row } = await this.inner(id);
      await pause();
      manager.track('setting');
      return { row, setting };
    }

    @Cacheable(outer)
    async outer(id: number) {
      await pause();
      const found = await this.middle(id);
      await pause();
      return found;
    }
  }

  const { get, manager } = await boot({
    caching: { defaults: { ...options, ttl: '1h', track: true } },
    providers: [Nest],
  });
  const reported: unknown[] = [];
  manager.on('error', ({ error }) => reported.push(error));
  const cache = manager.getCache(inner);
  const writes = {
    put: (id: number) =>
      cache.put(
        id,
        { row: truth.rows[id], setting: Infinity },
        { tags: 'rows', dependsOn: `row ${id}` },
      ),
    evict: (id: number) => cache.evict(id),
    evictTag: () => cache.evictTags('rows'),
    clear: () => cache.clear(),
    invalidateRow: (id: number) => manager.invalidate(`row ${id}`),
    invalidateSetting: () => manager.invalidate('setting'),
  };

  async function read(method: (typeof READS)[number], id: number) {
    const least = structuredClone(floor);
    const { row, setting } = await get(Nest)[method](id);
    expect(row).toBeGreaterThanOrEqual(least.rows[id]);
    expect(setting).toBeGreaterThanOrEqual(least.setting);
  }

  async function write(method: (typeof WRITES)[number], id: number) {
    const isSetting = method === 'invalidateSetting';
    const version = isSetting ? ++truth.setting : ++truth.rows[id];
    await writes[method](id);
    if (isSetting) floor.setting = Math.max(floor.setting, version);
    else floor.rows[id] = Math.max(floor.rows[id], version);
  }

  const property = fc.asyncProperty(
    fc.array(action, { maxLength: 50, size: 'max' }),
    async (script) => {
      const faults: unknown[] = [];
      let open = 0;
      const track = (call: Promise<unknown>) => {
        open++;
        void call.catch((error) => faults.push(error)).finally(() => open--);
      };
      const drain = async () => {
        for (; open > 0; await settle()) for (const door of paused.splice(0)) door.open();
      };
      for (const step of script) {
        if (step.do === 'finish') paused.splice(step.id % paused.length, 1)[0]?.open();
        else if (step.do in writes) track(write(step.do as any, step.id));
        else track(read(step.do as any, step.id));
        await settle();
      }
      await drain();
      for (const id of [0, 1]) track(read('outer', id));
      await drain();
      expect(faults).toEqual([]);
    },
  );
  await fc.assert(property, { seed: 20_262, numRuns: runs, endOnFailure: true });
  expect(reported).toEqual([]);
  return manager.getCache(outer).stats();
}
