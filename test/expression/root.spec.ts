import { runInNewContext } from 'node:vm';
import { transformSync } from 'esbuild';
import { Cacheable } from 'nestjs-caching';
import { boot } from '../support/app.js';
import { bootError, callError, compileWithKey, expectKey } from './support.js';

describe('#root', () => {
  it.each([
    ['#root.targetClass.name', 'Subject'],
    ['#root.getTargetClass().getSimpleName()', 'Subject'],
    ['#root.method.name', 'run'],
    ['method.getName()', 'run'],
    ['#root.caches[0].name', 'keys'],
    ["#root['caches'].![name]", ['keys']],
    ["targetClass + ':' + #root.method + ':' + caches", 'Subject:Subject.run:keys'],
    ['{#root.targetClass, #a}', [{ name: 'Subject', simpleName: 'Subject' }, 1]],
  ])('%s', (key, expected) => expectKey(key, [1], expected));

  it('has the class of the instance, and the caches of the operation', async () => {
    const key = '{targetClass.name, method.declaringClass.name, caches.![name]}';
    class Base {
      @Cacheable(['a', 'b'], { key })
      @Cacheable('c', { key })
      find() {
        return 1;
      }
    }
    class Users extends Base {}
    const { get, manager } = await boot({ providers: [Users] });
    get(Users).find();
    expect(await manager.getCache('b').has(['Users', 'Base', ['a', 'b']])).toBe(true);
    expect(await manager.getCache('c').has(['Users', 'Base', ['c']])).toBe(true);
  });

  it.each([
    '#root.nope',
    "#root['nope']",
    '#root.getNope()',
    'nope',
    '#a ?: #this.nope',
    '#root.method.nope',
    'targetClass.getNope()',
  ])('%s stops the boot', async (key) => {
    const { code, message } = await bootError(key);
    expect(code).toBe('INVALID_EXPRESSION');
    expect(message).toMatch(/nope", but .* has only/i);
  });

  it('is not meant by a bare word that indexes a map', async () => {
    await expectKey('#a[status]', [{ status: 'new' }], 'new');
    expect((await callError('#a[status]', [1])).message).toContain('"#status" for a parameter');
  });
});

it('points to #p0 in a minified build', async () => {
  const source = 'module.exports = class { find(id, lang) { return id + lang; } }';
  const module = { exports: class {} };
  runInNewContext(transformSync(source, { minify: true }).code, { module });
  await expect(compileWithKey(module.exports, 'find', '#id')).rejects.toThrow(
    'If a minifier has renamed them, use "#p0"',
  );
});
