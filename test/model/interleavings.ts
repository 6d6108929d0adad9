/*
 * The model: a database of rows with rising versions. A write raises a row's version when it starts,
 * and once it has returned, no read that starts later may get a lower one. Bodies pause until the
 * script lets them go, in any order.
 */
import { randomUUID } from 'node:crypto';
import { jest } from '@jest/globals';
import fc from 'fast-check';
import {
  Cacheable,
  CacheableEach,
  CacheEvict,
  type CacheOptions,
  CachePut,
  CacheWarmup,
} from 'nestjs-caching';
import { boot, gate, manualClock } from '../support/app.js';

const TTL = 60_000;
const WARM_EVERY = 20_000;
const IDS = [0, 1, 2];
/** Row 0 has no tag, so nothing but its lease guards its load. */
const tagsOf = (id: number) => (id === 0 ? [] : ['group']);

const others = (id: number) => [(id + 2) % 3, (id + 1) % 3];

const id = fc.constantFrom(...IDS);
const action = fc.oneof(
  {
    weight: 5,
    arbitrary: fc.record({
      do: fc.constantFrom('find', 'find', 'find', 'findMany', 'findMany', 'warm'),
      id,
    }),
  },
  {
    weight: 3,
    arbitrary: fc.record({ do: fc.constantFrom('save', 'remove', 'removeGroup', 'removeAll'), id }),
  },
  {
    weight: 7,
    arbitrary: fc.record({ do: fc.constantFrom('finish', 'finish', 'fail'), id: fc.nat(5) }),
  },
  {
    weight: 1,
    arbitrary: fc.record({ do: fc.constant('wait'), id: fc.constantFrom(1, 11_000, TTL) }),
  },
);

/** In a cold cache, every step concerns row 0, whose lookups then bring their leases. */
const COLD_STEPS: Record<string, string> = {
  find: 'find',
  findMany: 'find',
  warm: 'find',
  save: 'save',
  remove: 'remove',
  removeGroup: 'remove',
};
const inColdCache = (step: any) =>
  step.do in COLD_STEPS ? { do: COLD_STEPS[step.do], id: 0 } : step;

/** Rejects with a counterexample if any interleaving breaks the model. */
export async function checkInterleavings(
  options: () => CacheOptions,
  runs: number,
  settle = turn,
  isCold = false,
) {
  const clock = manualClock();
  const name = randomUUID();
  const versions = IDS.map(() => 0);
  const floors = IDS.map(() => 0);
  const paused: ReturnType<typeof gate<void>>[] = [];
  const FAILURE = new Error('the load failed');

  const pause = (mayFail: boolean) => {
    const door = gate();
    paused.push(door);
    return mayFail ? door : door.catch(() => undefined);
  };
  const read = (id: number) => ({ id, version: versions[id] });
  const change = async (ids: number[]) => {
    const rows = ids.map((id) => ({ id, version: ++versions[id] }));
    await pause(false);
    return rows;
  };

  let warmed: number[] = [];

  class Rows {
    @CacheWarmup({ args: () => warmed.map((id) => [id]), every: WARM_EVERY })
    @Cacheable(name, isCold ? {} : { tags: ({ result }) => tagsOf(result.id) })
    async find(id: number) {
      const row = read(id);
      await pause(true);
      return row;
    }

    @CacheableEach(name, { idOf: 'id', tags: ({ result }) => tagsOf(result.id) })
    async findMany(ids: number[]) {
      const found = ids.map(read);
      await pause(true);
      return found;
    }

    @CachePut(name, { key: '#result.id', tags: ({ result }) => tagsOf(result.id) })
    async save(id: number) {
      return (await change([id]))[0];
    }

    @CacheEvict(name, { key: '#id.toString()' })
    async remove(id: number) {
      return change([id]);
    }

    @CacheEvict(name, { tags: ['group'] })
    async removeGroup() {
      return change(IDS.filter((id) => tagsOf(id).length > 0));
    }

    @CacheEvict(name, { allEntries: true })
    async removeAll() {
      return change(IDS);
    }
  }

  // The script, and not the timer, says when a warm-up runs.
  const intervals = jest.spyOn(globalThis, 'setInterval');
  const { get, manager } = await boot({
    caching: { clock, defaults: { ...options(), ttl: TTL } },
    providers: [Rows],
  });
  const timer = intervals.mock.calls.findIndex(([, delay]) => delay === WARM_EVERY);
  const warmUp = intervals.mock.calls[timer][0];
  clearInterval(intervals.mock.results[timer].value);
  intervals.mockRestore();
  const reported: unknown[] = [];
  manager.on('error', ({ error }) => error === FAILURE || reported.push(error));
  const rows = get(Rows);
  const cache = manager.getCache<{ version: number }>(name);

  const property = fc.asyncProperty(
    fc.array(isCold ? action.map(inColdCache) : action, { maxLength: 40, size: 'max' }),
    async (script) => {
      await cache.clear();
      const faults: unknown[] = [];
      let open = 0;
      const track = (call: Promise<unknown>) => {
        open++;
        void call.catch((error) => error === FAILURE || faults.push(error)).finally(() => open--);
      };
      const checkRead = async (asked: number[], call: () => Promise<any>) => {
        const least = [...floors];
        const found = [await call()].flat();
        const isRight = (row: any, index: number) =>
          row.id === asked[index] && row.version >= least[row.id];
        if (found.length !== asked.length || !found.every(isRight))
          faults.push({ asked, least, found });
      };
      const write = async (call: Promise<any>) => {
        for (const row of [await call].flat())
          floors[row.id] = Math.max(floors[row.id], row.version);
      };

      for (const step of script) {
        if (isCold && step.do === 'find')
          await Promise.all(
            Array.from({ length: 8 }, () => cache.getOrLoad(randomUUID(), () => read(0))),
          );
        if (step.do === 'find') track(checkRead([step.id], () => rows.find(step.id)));
        else if (step.do === 'findMany')
          track(checkRead(others(step.id), () => rows.findMany(others(step.id))));
        else if (step.do === 'warm') {
          warmed = [step.id];
          warmUp();
        } else if (step.do === 'wait') clock.advance(step.id);
        else if (step.do === 'finish') paused.splice(step.id % paused.length, 1)[0]?.open();
        else if (step.do === 'fail') paused.splice(step.id % paused.length, 1)[0]?.fail(FAILURE);
        else track(write(rows[step.do](step.id)));
        await settle();
      }
      // Background loads have no caller, so it ends only once several steps have brought none.
      for (let quiet = 0; quiet < 5; quiet = open + paused.length > 0 ? 0 : quiet + 1) {
        paused.pop()?.open();
        await settle();
      }
      expect(faults).toEqual([]);

      // At rest an entry is the current row, and it does not outlive its ttl.
      for (const id of IDS)
        expect([undefined, versions[id]]).toContain((await cache.get(id))?.version);
      clock.advance(TTL);
      for (const id of IDS) expect(await cache.has(id)).toBe(false);
    },
  );
  await fc.assert(property, { seed: 20_261, numRuns: runs });
  expect(reported).toEqual([]);
  return cache.stats();
}

function turn() {
  return new Promise<unknown>((resolve) => setImmediate(resolve));
}
