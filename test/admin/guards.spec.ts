import { type ExecutionContext, Inject, Injectable, Module } from '@nestjs/common';
import { CachingAdminModule } from 'nestjs-caching/admin';
import { PLATFORMS, serveAdmin } from './support.js';

const tokenOf = (context: ExecutionContext) => context.switchToHttp().getRequest().headers.token;
const accepting = (token: string) => ({
  canActivate: (context: ExecutionContext) => tokenOf(context) === token,
});

@Module({ providers: [{ provide: 'token', useValue: 'one' }], exports: ['token'] })
class TokenModule {}

@Injectable()
class TokenGuard {
  constructor(@Inject('token') private readonly token: string) {}

  canActivate(context: ExecutionContext): boolean {
    return tokenOf(context) === this.token;
  }
}

describe('CachingAdminModule.register', () => {
  it.each([undefined, {}, { guards: [] }, { allowUnauthenticated: false }])(
    'refuses %j, and names the opt-out',
    (options) => {
      expect(() => CachingAdminModule.register(options as never)).toThrow(/allowUnauthenticated/);
    },
  );

  it('refuses a guard that Nest would skip', () => {
    for (const guard of [undefined, {}, TokenModule, () => false, class extends TokenGuard {}])
      expect(() => CachingAdminModule.register({ guards: [guard as never] })).toThrow(/guards\[0]/);
  });

  it.each(['', '/', 'a//b', ':name', '*', '..'])('refuses the path %j', (path) => {
    expect(() => CachingAdminModule.register({ path, guards: [TokenGuard] })).toThrow(/path must/);
  });
});

describe.each(PLATFORMS)('the admin guards on %s', (platform) => {
  const caching = { caches: { users: {} } };

  it('cover every route', async () => {
    const admin = { path: '/ops/stash/', guards: [TokenGuard], imports: [TokenModule] };
    const { send } = await serveAdmin({ platform, caching }, admin);
    const routes = {
      GET: ['', '/users', '-dashboard'],
      DELETE: ['', '/users', '/users/entries/1', '/users/tags/1'],
    };
    for (const [method, paths] of Object.entries(routes)) {
      for (const path of paths) {
        expect((await send(method, `ops/stash${path}`)).status).toBe(403);
        const { status } = await send(method, `ops/stash${path}`, { token: 'one' });
        expect(status).toBe(method === 'GET' ? 200 : 204);
      }
    }
    expect((await send('GET', 'caches', { token: 'one' })).status).toBe(404);
  });

  it('belong to one registration of one app', async () => {
    const second = CachingAdminModule.register({ path: 'other', guards: [accepting('two')] });
    const one = await serveAdmin({ platform, imports: [second] }, { guards: [accepting('one')] });
    const two = await serveAdmin({ platform }, { guards: [accepting('two')] });
    const statuses = ({ send }: typeof one, path: string) =>
      Promise.all(['one', 'two'].map(async (token) => (await send('GET', path, { token })).status));

    expect(await statuses(one, 'caches')).toEqual([200, 403]);
    expect(await statuses(one, 'other')).toEqual([403, 200]);
    expect(await statuses(two, 'caches')).toEqual([403, 200]);
    expect(await statuses(two, 'other')).toEqual([404, 404]);
  });
});
