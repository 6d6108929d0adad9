import { Cacheable, CacheManager, CachingModule, redisStore } from 'nestjs-caching';
import { connect, startApp } from '../libraries.js';
import { type Contender, type Environment, SLICE, type Suite } from '../suite.js';
import { entity, type Find, hits, inParts, TTL } from '../workload.js';

async function start(
  track: boolean,
  entries: number,
  environment: Environment,
): Promise<Contender> {
  const make = async (load: Find): Promise<Find> => {
    class Users {
      @Cacheable()
      async find(id: number): Promise<unknown> {
        app.get(CacheManager).track(['users', 'teams', 'posts']);
        return await load(id);
      }
    }
    const app = await startApp({
      imports: [CachingModule.forRoot({ defaults: { ttl: TTL, track } })],
      providers: [Users],
    });
    const users = app.get(Users);
    return (id) => users.find(id);
  };
  const timeHits = await hits(make, entity, 1, 2 * SLICE);

  const store = redisStore(() => connect(environment), {
    prefix: environment.prefix,
    timeout: '5s',
  });
  const manager = (
    await startApp({ imports: [CachingModule.forRoot({ defaults: { ttl: TTL, store } })] })
  ).get(CacheManager);
  const cache = manager.getCache('users');
  const NAMES = 200;
  return inParts({
    'hit in memory': timeHits,
    async 'invalidate on Redis'() {
      const names = Array.from({ length: NAMES }, (_, index) => `name ${index}`);
      for (let from = 0; from < entries; from += 500) {
        const ids = Array.from(
          { length: Math.min(500, entries - from) },
          (_, index) => from + index,
        );
        await Promise.all(ids.map((id) => cache.put(id, id, { dependsOn: names[id % NAMES] })));
      }
      const startedAt = performance.now();
      for (const name of names) await manager.invalidate(name);
      return ((performance.now() - startedAt) * 1_000) / NAMES;
    },
  });
}

const UNTRACKED = 'untracked; 1 entry for each name';
const TRACKED = 'tracked, with three names; 100 entries for each name';

export const dependencies: Suite = {
  title: 'Dependencies, one caller: µs a call',
  rounds: 35,
  launches: 5,
  parts: 2,
  contenders: {
    [UNTRACKED]: (environment) => start(false, 200, environment),
    [TRACKED]: (environment) => start(true, 20_000, environment),
  },
  pairs: [[TRACKED, UNTRACKED]],
};
