import { AsyncResource } from 'node:async_hooks';
import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import {
  Cacheable,
  CacheEvict,
  type CacheOptions,
  CachePut,
  CacheTransactions,
} from 'nestjs-caching';
import { boot, gate } from '../support/app.js';

const DECORATORS = { cacheable: Cacheable, put: CachePut, evict: CacheEvict };
const FAILURE = new Error('the body failed');

/** Recorded from Spring Framework 4.3.30. */
const SCENARIOS: any[] = JSON.parse(
  readFileSync(new URL('../fixtures/spring-annotations.json', import.meta.url), 'utf8'),
);

/** Every key that any scenario ever holds, so that a stray entry shows too. */
const KEYS = [
  ...new Set(
    SCENARIOS.flatMap(({ steps }) => steps).flatMap(({ expect }) =>
      Object.values<object>(expect.caches).flatMap(Object.keys),
    ),
  ),
];

export function springScenarios(options: () => CacheOptions, kind: 'sync' | 'async' = 'async') {
  it.each(SCENARIOS)('$id', async (scenario) => {
    const run = randomUUID();
    let body = (): unknown => undefined;

    class Service {}
    for (const [name, { operations }] of Object.entries<any>(scenario.methods)) {
      const value = kind === 'sync' ? (id, tag) => body() : async (id, tag) => body();
      Object.defineProperty(Service.prototype, name, { value, configurable: true });
      if (kind === 'sync')
        Reflect.defineMetadata('design:returntype', String, Service.prototype, name);
      for (const { type, cacheNames, key, ...rest } of operations.toReversed()) {
        const names = cacheNames.map((cache) => run + cache);
        DECORATORS[type](names, { ...rest, key: rest.allEntries ? undefined : key })(
          Service.prototype,
          name,
        );
      }
    }
    const { get, manager } = await boot({
      caching: { defaults: { ...options(), transactionAware: scenario.transactionAware } },
      providers: [Service],
    });

    const contentsOf = async (name: string) => {
      const cache = manager.getCache(run + name);
      const entries = await Promise.all(KEYS.map(async (key) => [key, await cache.get(key)]));
      return Object.fromEntries(entries.filter(([, value]) => value !== undefined));
    };

    // Calls run inside the transaction, and the caches are looked at from outside it.
    const outside = <T>(work: () => T) => work();
    let within = outside;
    let end: (commit: boolean) => Promise<unknown> = async () => undefined;
    const begin = async () => {
      const [begun, ended] = [gate(), gate()];
      const transaction = get(CacheTransactions).run(() => {
        within = AsyncResource.bind(outside);
        begun.open();
        return ended;
      });
      end = (commit) => {
        within = outside;
        if (commit) ended.open();
        else ended.fail(FAILURE);
        return commit ? transaction : expect(transaction).rejects.toBe(FAILURE);
      };
      await begun;
    };

    for (const [index, step] of scenario.steps.entries()) {
      const seen: any = {};
      if (step.begin) await begin();
      if (step.commit || step.rollback) await end(step.commit);
      if (step.call) {
        seen.bodyRan = false;
        body = () => {
          seen.bodyRan = true;
          if (step.throws) throw FAILURE;
          return step.returns;
        };
        try {
          const result = within(() => get(Service)[step.call](...step.args));
          seen.result = kind === 'sync' ? result : await result;
        } catch (error) {
          if (error !== FAILURE) throw error;
          seen.result = 'error';
        }
      }
      seen.caches = {
        a: await contentsOf('a'),
        b: await contentsOf('b'),
        c: await contentsOf('c'),
      };
      expect({ index, ...seen }).toEqual({ index, ...step.expect });
    }
  });
}
