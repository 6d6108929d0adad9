import { Test } from '@nestjs/testing';
import { CachePut } from 'nestjs-caching';
import { assertFreshCaches, useVerifiedCaches } from 'nestjs-caching/testing';
import { AppModule } from '../../sample-app/app.module.js';
import { UsersService } from '../../sample-app/users/users.service.js';
import { closeAfterTest } from '../support/app.js';

class WithoutEviction extends UsersService {
  override async remove(id: number) {
    await this['users'].delete({ id });
  }
}

class WithPartialPut extends UsersService {
  @CachePut({ key: '#id' })
  override async rename(id: number, name: string) {
    return this['users'].save({ id, name });
  }
}

/** An end-to-end test, as an app would have it. */
async function exercise(service: typeof UsersService) {
  Object.assign(process.env, { REDIS_URL: '', DATABASE_URL: '' });
  const builder = Test.createTestingModule({ imports: [AppModule] })
    .overrideProvider(UsersService)
    .useClass(service);
  const module = await useVerifiedCaches(builder)
    .setLogger({ log() {}, warn() {}, error() {} })
    .compile();
  const app = closeAfterTest(module.createNestApplication({ forceCloseConnections: true }));
  await app.listen(0, '127.0.0.1');
  const url = await app.getUrl();
  const send = (method: string, path: string, body?: string) =>
    fetch(url + path, { method, body, headers: { 'content-type': 'application/json' } });
  const readAll = async () => {
    for (const path of [
      '/users',
      '/users/1',
      '/users/2',
      '/users?ids=3',
      '/posts',
      '/reports/summary',
    ])
      await send('GET', path);
  };

  await readAll();
  await send('POST', '/posts', '{"authorId":2,"title":"On machines"}');
  await send('PUT', '/users/1', '{"name":"Ada King"}');
  await send('DELETE', '/users/2');
  await readAll();
  await readAll();
  await assertFreshCaches(app);
}

it('finds nothing stale in the sample app', () =>
  expect(exercise(UsersService)).resolves.toBeUndefined());

it('fails when an eviction is taken out', () =>
  expect(exercise(WithoutEviction)).rejects.toThrow('WithoutEviction.find gave a stale entry'));

it('fails when save puts a partial row', () =>
  expect(exercise(WithPartialPut)).rejects.toThrow(
    'WithPartialPut.find gave a stale entry from cache "users": "email"',
  ));
