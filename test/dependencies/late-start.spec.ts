import { setTimeout as sleep } from 'node:timers/promises';
import { Cacheable, CachePut } from 'nestjs-caching';
import { boot } from '../support/app.js';

describe('a lazy query that is started after loadWait', () => {
  it('puts nothing, since what it reads is no longer noted', async () => {
    class Posts {
      @Cacheable('posts')
      @CachePut('copies')
      find(_id: number) {
        return {
          then: (resolve: (row: string) => void) => (manager.track('posts'), resolve('row')),
        };
      }
    }
    const app = await boot({
      caching: { defaults: { track: true, loadWait: 5 } },
      providers: [Posts],
    });
    const { manager } = app;
    const query = app.get(Posts).find(1);
    await sleep(50);
    expect(await query).toBe('row');
    await manager.invalidate('posts');
    expect(await manager.getCache('copies').has(1)).toBe(false);
  });
});
