/* One random program is run twice, cached and with `enabled: false`, and must give the same answers. */
import { AsyncLocalStorage } from 'node:async_hooks';
import { setImmediate as turn } from 'node:timers/promises';
import fc from 'fast-check';
import { Cacheable, CacheableEach, CacheEvict, type CacheOptions, CachePut } from 'nestjs-caching';
import { concatMap, lastValueFrom, Observable, of, toArray } from 'rxjs';
import { boot } from '../support/app.js';
import { onEachStore } from '../support/each-store.js';

const tenant = new AsyncLocalStorage<string>();
const all = (source: Observable<unknown>) => lastValueFrom(source.pipe(toArray()));

type Ref = { id?: number };

class Shop {
  private readonly rows = new Map<string, number>();

  @Cacheable('rows', { key: '#ref.id' })
  async read(ref: Ref) {
    const row = this.row(ref.id);
    await turn();
    return row;
  }

  @Cacheable('late', { tags: ({ args: [ref] }) => `row:${ref.id}` })
  async readLate(ref: Ref) {
    await turn();
    return this.row(ref.id);
  }

  @Cacheable('spent', { tags: ({ args: [ref] }) => `row:${ref.id}` })
  async readAndSpend(ref: Ref) {
    const row = this.row(ref.id);
    delete ref.id;
    return row;
  }

  @Cacheable('rows', { key: '#id' })
  async readUnlessAborted(id: number, signal: AbortSignal) {
    await turn();
    if (signal.aborted) throw new Error('The caller has left.');
    return this.row(id);
  }

  @CacheableEach('pairs')
  async readEach(ids: number[], ref: Ref) {
    return new Map(ids.map((id) => [id, id * 10 + ref.id!]));
  }

  @Cacheable('rows', { key: '#ref.id' })
  watch(ref: Ref): Observable<unknown> {
    return of(this.row(ref.id));
  }

  @Cacheable('memory')
  watchUndeclared(id: number) {
    return of(this.row(id)) as any;
  }

  @Cacheable('everyone')
  ids(round: number): Observable<number> {
    return of(0, 1, 2).pipe(concatMap((id) => turn(id)));
  }

  @CacheEvict(['rows', 'memory'], { key: '#ref.id' })
  @CacheEvict(['late', 'spent'], { tags: ({ args: [ref] }) => `row:${ref.id}` })
  async remove(ref: Ref) {
    this.rows.delete(`${tenant.getStore()} ${ref.id}`);
    delete ref.id;
  }

  @CachePut('rows', { key: '#ref.id' })
  @CacheEvict('memory', { key: '#ref.id' })
  @CacheEvict(['late', 'spent'], { tags: ({ args: [ref] }) => `row:${ref.id}` })
  async save(ref: Ref, value: number) {
    this.rows.set(`${tenant.getStore()} ${ref.id}`, value);
    const row = this.row(ref.id);
    await turn();
    return row;
  }

  private row(id: number | undefined) {
    const name = `${tenant.getStore()} ${id}`;
    return { id, name, value: this.rows.get(name) };
  }
}

/** Each starts a call at once. `ref` is one object, which the caller gives the next id right after. */
type Act = (shop: Shop, ref: Required<Ref>, round: number) => Promise<unknown>;

const READS: Record<string, Act> = {
  read: (shop, ref) => shop.read(ref),
  readLate: (shop, ref) => shop.readLate({ ...ref }),
  // What this gives depends on when the body reads, even with no cache. What it leaves must be right.
  reuseLate: (shop, ref) => shop.readLate(ref).then(() => undefined),
  spend: (shop, ref) => shop.readAndSpend({ ...ref }),
  patient: (shop, { id }) => shop.readUnlessAborted(id, new AbortController().signal),
  abort: async (shop, { id }) => {
    const controller = new AbortController();
    const call = shop.readUnlessAborted(id, controller.signal);
    controller.abort();
    await call.catch(() => undefined);
  },
  each: (shop, ref) => shop.readEach([1, 2], ref),
  watch: (shop, ref) => all(shop.watch(ref)),
  handOver: (shop, ref) => tenant.run('B', all, shop.watch(ref)),
  undeclared: (shop, { id }) => all(shop.watchUndeclared(id)),
  chain: (shop, _, round) => all(shop.ids(round).pipe(concatMap((id) => shop.read({ id })))),
};

const WRITES: Record<string, Act> = {
  remove: (shop, ref) => shop.remove({ ...ref }),
  save: (shop, ref, round) => shop.save(ref, round),
};

const ALONE: Record<string, Act> = {
  subscribeAfterWrite: async (shop, { id }, round) => {
    const made = shop.watchUndeclared(id);
    await shop.save({ id }, round);
    await all(made);
    return all(shop.watchUndeclared(id));
  },
};

const ACTS = { ...READS, ...WRITES, ...ALONE };

const step = (acts: object) =>
  fc.record({
    act: fc.constantFrom(...Object.keys(acts)),
    who: fc.constantFrom('A', 'B'),
    id: fc.nat(2),
  });
/** The calls of a round overlap. Reads and writes do not, since a race has no one right answer. */
const programs = fc.array(
  fc.oneof(
    { weight: 5, arbitrary: fc.array(step(READS), { minLength: 1, maxLength: 8 }) },
    { weight: 3, arbitrary: fc.uniqueArray(step(WRITES), { selector: ({ who, id }) => who + id }) },
    { weight: 1, arbitrary: fc.tuple(step(ALONE)) },
  ),
  { minLength: 12, maxLength: 20 },
);

async function answers(
  program: { act: string; who: string; id: number }[][],
  options: CacheOptions,
  enabled: boolean,
) {
  const { app, get, manager } = await boot({
    providers: [Shop],
    caching: {
      enabled,
      createUnknownCaches: true,
      defaults: { ...options, partition: () => tenant.getStore() },
      caches: { everyone: { partition: false }, memory: { store: false } },
    },
  });
  await manager.clearAll();
  const results: unknown[] = [];
  for (const [round, steps] of program.entries()) {
    const ref = { id: 0 };
    const calls = steps.map(({ act, who, id }) =>
      tenant.run(who, ACTS[act], get(Shop), Object.assign(ref, { id }), round),
    );
    results.push(await Promise.allSettled(calls));
  }
  const { hits } = manager.getCache('rows').stats();
  await app.close();
  return { results, hits };
}

onEachStore((store) => {
  it('gives the answers that it gives with no cache', async () => {
    let hits = 0;
    await fc.assert(
      fc.asyncProperty(programs, async (program) => {
        const cached = await answers(program, store.options(), true);
        expect(cached.results).toEqual((await answers(program, store.options(), false)).results);
        hits += cached.hits;
      }),
      { seed: 1, numRuns: 40, endOnFailure: true },
    );
    expect(hits).toBeGreaterThan(100);
  });
});
