import { Cacheable, CachingModule } from 'nestjs-caching';
import { each, finder, handWritten, type Library, ours, PEERS, startApp } from '../libraries.js';
import { type Contender, type Environment, OURS, type Suite } from '../suite.js';
import { type Find, hits, list, row, TTL } from '../workload.js';

const LIBRARIES = {
  [OURS]: ours(),
  [`${OURS}, copy: false`]: ours({ copy: false }),
  'hand-written lru-cache': handWritten,
  ...PEERS,
};

const inMemory =
  (valueOf: (id: number) => unknown) => (library: Library) => (): Promise<Contender> =>
    hits((load) => finder(library(load)), valueOf, 1);

export const memoryRow: Suite = {
  title: 'Memory hit, one row',
  contenders: {
    ...each(LIBRARIES, inMemory(row)),
    [`${OURS}, near`]: (redis: Environment) =>
      hits((load) => finder(ours({ near: true })(load, redis)), row, 1),
  },
};

export const memoryList: Suite = {
  title: 'Memory hit, 100 rows',
  contenders: each(LIBRARIES, inMemory(list)),
};

/** So many classes, each of its own shape, with one decorated method. */
export function services(count: number, load: Find): (new () => { find: Find })[] {
  return Array.from({ length: count }, (_, index) => {
    class Service {
      constructor() {
        Object.assign(this, { [`field${index}`]: index });
      }

      @Cacheable()
      async find(id: number): Promise<unknown> {
        return await load(id);
      }
    }
    return Object.defineProperty(Service, 'name', { value: `Service${index}` });
  });
}

async function manyMethods(load: Find): Promise<Find> {
  const providers = services(100, load);
  const app = await startApp({
    imports: [CachingModule.forRoot({ defaults: { ttl: TTL, copy: false } })],
    providers,
  });
  const instances = providers.map((type) => app.get(type));
  return (id) => instances[id % instances.length].find(id);
}

export const keys: Suite = {
  title: 'Memory hit by kind of key, with copy: false',
  contenders: {
    ...each(
      {
        'default key': ours({ copy: false }),
        'SpEL: #id': ours({ copy: false }, { key: '#id' }),
        "SpEL: 'user:' + #id": ours({ copy: false }, { key: "'user:' + #id" }),
        'function key, making text': ours(
          { copy: false },
          { key: ({ args: [id] }) => `user:${id}` },
        ),
        'object key of three fields': ours(
          { copy: false },
          { key: ({ args: [id] }) => ({ id: id as number, locale: 'en', active: true }) },
        ),
      },
      inMemory(row),
    ),
    '100 classes, in turn': () => hits(manyMethods, row, 1),
  },
};
