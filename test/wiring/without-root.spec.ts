import { Injectable, Module } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { Cache, Cacheable, CachingModule, getCacheToken, InjectCache } from 'nestjs-caching';
import { boot, closeAfterTest, compile } from '../support/app.js';

@Injectable()
class Users {
  runs = 0;

  @Cacheable('users')
  find(id: number): number {
    return ++this.runs;
  }
}

@Injectable()
class Rates {
  constructor(@InjectCache('rates') readonly cache: Cache) {}
}

describe.each([
  ['forFeature()', () => CachingModule.forFeature({ caches: { users: {} } })],
  ['the bare module', () => CachingModule],
])('a feature module that imports %s', (_, imported) => {
  function feature() {
    @Module({ imports: [imported()], providers: [Users] })
    class UsersModule {}
    return UsersModule;
  }

  it('warns, and runs uncached, in an app with no forRoot()', async () => {
    const { module, logs } = await compile({ caching: false, imports: [feature()] });
    const users = closeAfterTest(await module.init()).get(Users);
    expect([users.find(1), users.find(1)]).toEqual([1, 2]);
    expect(logs).toContainEqual({ level: 'warn', message: expect.stringMatching(/forRoot/) });
  });

  it('is cached, with no warning, in an app that has one', async () => {
    const { get, logs } = await boot({ imports: [feature()] });
    expect([get(Users).find(1), get(Users).find(1)]).toEqual([1, 1]);
    expect(logs.filter(({ level }) => level !== 'log')).toEqual([]);
  });
});

describe('getCacheToken', () => {
  const standIn = {};

  it('provides a stand-in without the module', async () => {
    const providers = [Rates, { provide: getCacheToken('rates'), useValue: standIn }];
    const { module } = await compile({ caching: false, providers });
    expect(module.get(Rates).cache).toBe(standIn);
  });

  it("overrides the module's own", async () => {
    const module = await Test.createTestingModule({
      imports: [CachingModule.forRoot()],
      providers: [Rates],
    })
      .overrideProvider(getCacheToken('rates'))
      .useValue(standIn)
      .compile();
    expect(closeAfterTest(await module.init()).get(Rates).cache).toBe(standIn);
  });
});
