import { runInThisContext } from 'node:vm';
import { ClassSerializerInterceptor, Controller, Get, UseInterceptors } from '@nestjs/common';
import { Exclude } from 'class-transformer';
import { Cacheable } from 'nestjs-caching';
import ts from 'typescript';
import { serve } from '../support/app.js';
import { describeRedis } from '../support/servers/redis.js';
import { Address, Employee, Page, Person } from '../values/samples.js';
import { useRedis } from './redis.js';

/** For ES2021, a field that is only declared leaves nothing in the class. */
function userClass(fields: string) {
  const options = { target: ts.ScriptTarget.ES2021, experimentalDecorators: true };
  const script = ts.transpile(`class User { ${fields} }`, options);
  return runInThisContext(`(function (Exclude) { ${script}; return User; })`).call({}, Exclude);
}

describeRedis('two versions of a class on one store', () => {
  const redis = useRedis();

  async function replica(User: any, row: object) {
    @Controller()
    @UseInterceptors(ClassSerializerInterceptor)
    class Users {
      @Get('a')
      @Cacheable({ cacheNames: 'users', key: "'a'" })
      async a(): Promise<object> {
        return Object.assign(new User(), row);
      }

      @Get('b')
      @Cacheable({ cacheNames: 'users', key: "'b'" })
      async b(): Promise<object> {
        return Object.assign(new User(), row);
      }
    }
    const caching = { defaults: { store: redis.store() } };
    const { url } = await serve({ caching, controllers: [Users] });
    return async (path: string) => (await fetch(`${url}/${path}`)).json();
  }

  it('keeps an excluded field that the old one lacks out of its responses', async () => {
    const old = await replica(userClass('id: number'), { id: 1 });
    const next = await replica(userClass('id: number; @Exclude() totpSecret: string'), {
      id: 1,
      totpSecret: 'hunter2',
    });
    await old('a');

    expect(await next('b')).toEqual({ id: 1 });
    expect(await old('b')).toEqual({ id: 1 });
  });

  it('misses quietly on a new field at any depth, until it has stored one', async () => {
    const [writer, reader] = [await redis.app(), await redis.app()];
    const wider = () => ({ all: [Object.assign(new Address('Oslo'), { zip: 1 })] });
    await writer.read(1, wider());
    await reader.read(2, new Address('Rome'));

    expect(await reader.cache.has(1)).toBe(false);
    await reader.read(3, wider());
    expect(await reader.read(1)).toEqual(wider());
    expect(reader.errors).toEqual([]);
  });

  it('does not take the elements of a longer list for new fields', async () => {
    const [writer, reader] = [await redis.app(), await redis.app()];
    await writer.read(1, Page.from([1, 2, 3]));
    await reader.read(2, Page.from([1]));
    expect([...(await reader.read(1))]).toEqual([1, 2, 3]);
  });

  it('knows a bare class from the start, with any fields, and not its subclasses', async () => {
    const [writer, reader] = [await redis.app(), await redis.app({ classes: [Person, Address] })];
    await writer.read(1, Object.assign(new Person('Ada'), { extra: 1 }));
    await writer.read(2, new Employee('Bob'));

    const hit = await reader.read(1);
    expect([hit.initial, hit.extra, hit.address instanceof Address]).toEqual(['A', 1, true]);
    expect(await reader.cache.has(2)).toBe(false);
  });
});
