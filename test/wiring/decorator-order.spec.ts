import {
  Controller,
  Get,
  Injectable,
  Param,
  Put,
  Query,
  SetMetadata,
  UseGuards,
  type CanActivate,
  type ExecutionContext,
} from '@nestjs/common';
import { Cron, ScheduleModule, SchedulerRegistry } from '@nestjs/schedule';
import {
  ApiOkResponse,
  ApiOperation,
  ApiProperty,
  DocumentBuilder,
  SwaggerModule,
} from '@nestjs/swagger';
import { Cacheable, CacheEvict, CachePut } from 'nestjs-caching';
import { boot, serve } from '../support/app.js';
import { cachingError, call, HIT, MISS, permutations } from './helpers.js';

/** Applies decorators as if they were written on the method in this order, top first. */
function decorate(type: { prototype: object }, method: string, decorators: MethodDecorator[]) {
  const plain = Object.getOwnPropertyDescriptor(type.prototype, method);
  Object.defineProperty(
    type.prototype,
    method,
    Reflect.decorate(decorators, type.prototype, method, plain),
  );
}

const YEARLY = '0 0 1 1 *';

describe('beside the decorators of Nest', () => {
  it('keeps the route, guard and metadata in every order', async () => {
    const guarded: unknown[] = [];
    class Guard implements CanActivate {
      canActivate(context: ExecutionContext) {
        guarded.push(Reflect.getMetadata('role', context.getHandler()));
        return true;
      }
    }
    const orders = permutations(['Cacheable', 'Get', 'UseGuards', 'SetMetadata', 'Cron']);
    const controllers = orders.map((order) => {
      const name = order.join('-');
      @Controller(name)
      class Routes {
        runs = 0;

        get() {
          return { run: ++this.runs };
        }
      }
      const decorators = {
        Cacheable: Cacheable(name),
        Get: Get(),
        UseGuards: UseGuards(Guard),
        SetMetadata: SetMetadata('role', name),
        Cron: Cron(YEARLY, { name, disabled: true }),
      };
      decorate(
        Routes,
        'get',
        order.map((decorator) => decorators[decorator]),
      );
      return Routes;
    });
    const { url, get } = await serve({ imports: [ScheduleModule.forRoot()], controllers });

    for (const name of orders.map((order) => order.join('-'))) {
      const replies = [await call(`${url}/${name}`), await call(`${url}/${name}`)];
      expect({ name, replies, guarded: guarded.splice(0) }).toEqual({
        name,
        replies: [MISS, HIT].map((cacheStatus) => ({ status: 200, cacheStatus, body: { run: 1 } })),
        guarded: [name, name],
      });
      expect(get(SchedulerRegistry).doesExist('cron', name)).toBe(true);
    }
  });

  it.each(['above', 'below'])('evicts from a job with @Cron %s', async (place) => {
    @Injectable()
    class Jobs {
      reset() {}
    }
    const decorators = [
      Cron(YEARLY, { name: 'reset', disabled: true, waitForCompletion: true }),
      CacheEvict('rates', { allEntries: true }) as MethodDecorator,
    ];
    decorate(Jobs, 'reset', place === 'above' ? decorators : decorators.reverse());
    const { get, manager } = await boot({ imports: [ScheduleModule.forRoot()], providers: [Jobs] });
    await manager.getCache('rates').put('EUR', 1);

    await get(SchedulerRegistry).getCronJob('reset').fireOnTick();

    expect(await manager.getCache('rates').has('EUR')).toBe(false);
  });

  it('leaves the OpenAPI document as it is', async () => {
    class UserDto {
      @ApiProperty()
      name!: string;
    }
    async function documentWith(read: any, write: any) {
      @Controller('users')
      class UsersController {
        @read
        @ApiOperation({ summary: 'One user' })
        @Get(':id')
        find(@Param('id') id: string, @Query('fields') fields: string) {}

        @Get()
        @ApiOkResponse({ type: [UserDto] })
        @read
        list() {}

        @Put(':id')
        @write
        @ApiOkResponse({ type: UserDto })
        save(@Param('id') id: string) {}
      }
      const { app } = await serve({ controllers: [UsersController] });
      return SwaggerModule.createDocument(app, new DocumentBuilder().build());
    }
    const nothing = () => undefined;

    const plain = await documentWith(nothing, nothing);

    expect(Object.keys(plain.paths)).toEqual(['/users/{id}', '/users']);
    expect(
      await documentWith(Cacheable('users'), CacheEvict('users', { allEntries: true })),
    ).toEqual(plain);
  });
});

describe('beside another wrapping decorator', () => {
  let seen: unknown[];
  beforeEach(() => {
    seen = [];
  });

  /** Like many in the wild, it copies no metadata and hides the parameter names. */
  const Traced = (): MethodDecorator => (_target, _key, descriptor: PropertyDescriptor) => {
    const inner = descriptor.value;
    descriptor.value = function (this: unknown, ...args: unknown[]) {
      seen.push(args[0]);
      return inner.apply(this, args);
    };
  };

  async function usersWith(...decorators: unknown[]) {
    @Injectable()
    class Users {
      runs = 0;

      find(id: number) {
        return ++this.runs;
      }
    }
    decorate(Users, 'find', decorators as MethodDecorator[]);
    const { get, manager } = await boot({ providers: [Users] });
    return { users: get(Users), manager };
  }

  it('one above sees hits, and #id resolves', async () => {
    const { users } = await usersWith(Traced(), Cacheable({ key: '#id' }));
    expect([users.find(1), users.find(1), users.find(2)]).toEqual([1, 1, 2]);
    expect(seen).toEqual([1, 1, 2]);
  });

  it.each([{ key: '#p0' }, {}])('one below does not see hits, with %j', async (options) => {
    const { users } = await usersWith(Cacheable(options), Traced());
    expect([users.find(1), users.find(1), users.find(2)]).toEqual([1, 1, 2]);
    expect(seen).toEqual([1, 2]);
  });

  it('one below leaves #id working, or the boot says to use #p0', async () => {
    await usersWith(Cacheable({ key: '#id' }), Traced()).then(
      ({ users }) => expect([users.find(1), users.find(1), users.find(2)]).toEqual([1, 1, 2]),
      (error) =>
        expect(error).toMatchObject(cachingError('INVALID_EXPRESSION', 'Users.find', '#p0')),
    );
  });

  it('one above does not hide a mistake from the boot', async () => {
    await expect(usersWith(Traced(), Cacheable({ key: '#di' }))).rejects.toMatchObject(
      cachingError('INVALID_EXPRESSION', 'Users.find', '#di'),
    );
  });

  it('one between two cache decorators lets each act once', async () => {
    const { users, manager } = await usersWith(
      CachePut('a', { key: '#p0' }),
      Traced(),
      CachePut('b', { key: '#p0' }),
    );
    users.find(1);
    expect(seen).toEqual([1]);
    for (const name of ['a', 'b']) {
      expect(await manager.getCache(name).get(1)).toBe(1);
      expect(manager.getCache(name).stats().puts).toBe(1);
    }
  });

  it('one above a handler leaves it its request and its header', async () => {
    @Controller()
    class Routes {
      @Get(':id')
      @Traced()
      @Cacheable({ key: '#request.url' })
      find(@Param('id') id: string) {
        return { id };
      }
    }
    const { url } = await serve({ controllers: [Routes] });
    expect(await call(`${url}/1`)).toEqual({ status: 200, cacheStatus: MISS, body: { id: '1' } });
    expect(await call(`${url}/1`)).toEqual({ status: 200, cacheStatus: HIT, body: { id: '1' } });
  });
});

describe('two evictions and a put on one method', () => {
  it('all act', async () => {
    @Injectable()
    class Users {
      @CacheEvict('lists', { allEntries: true })
      @CachePut('users', { key: '#id' })
      @CacheEvict('names', { key: '#name' })
      async rename(id: number, name: string) {
        return { id, name };
      }
    }
    const { get, manager } = await boot({ providers: [Users] });
    await manager.getCache('lists').put('all', []);
    await manager.getCache('names').put('Ada', null);

    await get(Users).rename(1, 'Ada');

    expect(await manager.getCache('users').get(1)).toEqual({ id: 1, name: 'Ada' });
    expect(await manager.getCache('lists').has('all')).toBe(false);
    expect(await manager.getCache('names').has('Ada')).toBe(false);
  });
});
