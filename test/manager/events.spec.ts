import { jest } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import { Cacheable, type CachingModuleOptions } from 'nestjs-caching';
import { boot } from '../support/app.js';

@Injectable()
class Users {
  @Cacheable('users')
  find(id: number): string {
    return `user ${id}`;
  }
}

async function start(caching?: CachingModuleOptions) {
  const { get, manager, logs } = await boot({ caching, providers: [Users] });
  const warnings = () => logs.filter(({ level }) => level === 'warn').map(({ message }) => message);
  return { users: get(Users), manager, cache: manager.getCache('users'), warnings };
}

function fail(message: string): never {
  throw new Error(message);
}

afterEach(() => void jest.useRealTimers());

describe('events', () => {
  it('tell what happened, in order and without values', async () => {
    const { users, manager, cache } = await start();
    const seen: unknown[] = [];
    for (const name of ['hit', 'miss', 'put', 'evict', 'error'] as const) {
      manager.on(name, (event) => seen.push([name, event]));
    }
    users.find(1);
    users.find(1);
    await cache.evict(1);
    await cache.evictTags('admins');
    await manager.getCache('other').clear();
    expect(seen).toEqual([
      ['miss', { cache: 'users', key: 1 }],
      ['put', { cache: 'users', key: 1 }],
      ['hit', { cache: 'users', key: 1 }],
      ['evict', { cache: 'users', cause: 'explicit', key: 1 }],
      ['evict', { cache: 'users', cause: 'tag', tag: 'admins' }],
      ['evict', { cache: 'other', cause: 'clear' }],
    ]);
  });

  it('stop for the one subscription that is ended', async () => {
    const { users, manager } = await start();
    const listener = jest.fn();
    const [first, second] = [manager.on('miss', listener), manager.on('miss', listener)];
    first();
    first();
    users.find(1);
    second();
    users.find(2);
    expect(listener.mock.calls).toEqual([[{ cache: 'users', key: 1 }]]);
  });

  it('reach the next listener when one unsubscribes itself', async () => {
    const { users, manager } = await start();
    const listener = jest.fn();
    const stop: () => void = manager.on('miss', () => stop());
    manager.on('miss', listener);
    users.find(1);
    expect(listener).toHaveBeenCalledTimes(1);
  });

  it('let a listener write to the cache that is evicting', async () => {
    const { users, manager, cache } = await start({ defaults: { maxEntries: 2, policy: 'fifo' } });
    const stop = manager.on('evict', () => {
      stop();
      return cache.put(9, 'nine');
    });
    for (const id of [1, 2, 3]) users.find(id);
    const held = [await cache.get(3), await cache.get(9), cache.stats().size];
    expect(held).toEqual(['user 3', 'nine', 2]);
  });

  it('refuse an unknown name, and a listener that is no function', async () => {
    const { manager } = await start();
    expect(() => manager.on('hits' as never, () => 0)).toThrow('Did you mean "hit"?');
    expect(() => manager.on('hit', undefined as never)).toThrow('must be a function');
  });

  it.each([
    ['throws', () => fail('oops')],
    ['rejects', () => Promise.reject(new Error('oops'))],
  ])('go on, as does the call, when a listener %s', async (_, broken) => {
    const { users, manager, cache, warnings } = await start();
    const next = jest.fn();
    for (const name of ['miss', 'put', 'hit'] as const) {
      manager.on(name, broken);
      manager.on(name, next);
    }
    expect([users.find(1), users.find(1)]).toEqual(['user 1', 'user 1']);
    expect(next).toHaveBeenCalledTimes(3);
    expect(await cache.has(1)).toBe(true);
    expect(warnings()).toEqual(['Cache "users": a listener of "miss" failed: oops']);
  });

  it('do not loop when a listener of errors throws', async () => {
    const { users, manager } = await start({ defaults: { maxBytes: 1 } });
    const listener = jest.fn((event: unknown) => fail(typeof event));
    manager.on('error', listener);
    expect(users.find(1)).toBe('user 1');
    expect(listener.mock.calls).toEqual([
      [{ cache: 'users', key: 1, error: expect.objectContaining({ code: 'UNSTORABLE_VALUE' }) }],
    ]);
  });
});

describe('the log', () => {
  it('has a problem once a minute, while events and stats have every one', async () => {
    const { users, manager, cache, warnings } = await start({ defaults: { maxBytes: 1 } });
    jest.useFakeTimers();
    const listener = jest.fn();
    manager.on('error', listener);
    for (let id = 0; id < 60; id++) {
      users.find(id);
      jest.advanceTimersByTime(1_000);
    }
    expect(warnings()).toHaveLength(1);
    users.find(60);
    expect(warnings().slice(1)).toEqual([expect.stringContaining('and 59 more')]);
    expect(listener).toHaveBeenCalledTimes(61);
    expect(cache.stats().errors).toBe(61);
  });

  it('does not let one cache or one kind of problem hide another', async () => {
    const { users, manager, warnings } = await start({ defaults: { maxBytes: 1 } });
    manager.on('miss', () => fail('oops'));
    users.find(1);
    await manager.getCache('other').get(1);
    expect(warnings()).toEqual([
      expect.stringMatching(/"users".*listener/),
      expect.stringMatching(/"users".*maxBytes/),
      expect.stringMatching(/"other".*listener/),
    ]);
  });

  it.each(['\n', '\r\n', '\u0085', '\u2028', '\u001b[2J'])(
    'keeps a name and a message with %j on one line',
    async (control) => {
      const { manager, warnings } = await start();
      manager.on('miss', () => fail(`first${control}second`));
      await manager.getCache(`one${control}two`).get(1);
      expect(warnings()).toEqual([expect.stringMatching(/one.+two.+first.+second/)]);
      expect(warnings()[0]).toMatch(/^[ -~]+$/);
    },
  );
});
