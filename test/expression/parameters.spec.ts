import { runInThisContext } from 'node:vm';
import ts from 'typescript';
import { bootWithKey, compileWithKey, errorOf } from './support.js';

// Classes are given as text, because the compiler of the tests would rewrite them.
const define = (source: string) => runInThisContext(`(${source})`);
const withMethod = (method: string) =>
  define(`Object.assign(class {}.prototype, { ${method} }).constructor`);

async function expectKey(type: any, key: string, args: unknown[], expected: unknown) {
  const { call, has } = await bootWithKey(type, 'find', key);
  await call(...args);
  expect(await has(expected)).toBe(true);
}

function wrapped(type: any) {
  const original = type.prototype.find;
  type.prototype.find = function (...args: unknown[]) {
    return original.apply(this, args);
  };
  return type;
}

describe('the names of parameters', () => {
  it.each([
    "find(id = Math.max(1, 2), tag = ',)') {}",
    'find(/* first, ) */ id, // second)\n tag,) {}',
    'async find(id, tag) { await id; }',
    "'find'(id, tag) {}",
    "['find'](id, tag) {}",
    'find(old) {} find(id, tag) {} static find(other) {}',
    '#n = 1; static {} find(id, tag) { return this.#n + super.toString(); }',
    'find(id = (globalThis.counters?.b[0], 1), tag) { (globalThis.counters?.f[0], 0); }',
  ])('are read from class { %s }, also under a wrapper', async (members) => {
    await expectKey(wrapped(define(`class { ${members} }`)), '{#tag, #id}', [1, 'a'], ['a', 1]);
  });

  it('are read from a class that uses import.meta', async () => {
    class Service {
      find(id: number) {
        return import.meta.url;
      }
    }
    await expectKey(wrapped(Service), '#id', [1], 1);
  });

  it.each([
    'find(id) {}',
    'async find(id) {}',
    'find(id) { return super.toString(); }',
    'find: function (id) {}',
    'find: async function named(id) {}',
    'find: (id) => 1',
    'find: async id => 1',
    'find(id) { return helper(this, arguments, function* () {}); function helper() {} }',
    'find(_) { return (() => () => {})(function* (id, x = 1) {}).apply(this, arguments); }',
  ])('are read from a method added later: %s', (method) =>
    expectKey(withMethod(method), '#id', [1], 1),
  );

  it('are read from an async method that TypeScript compiled for ES2015', async () => {
    const { outputText } = ts.transpileModule('class S { async find(id, tag = 1) {} }', {
      compilerOptions: { target: ts.ScriptTarget.ES2015 },
    });
    const type = () => define(`(function () { ${outputText}; return S; }).call({})`);
    await expectKey(type(), '{#id, #tag}', [1, 2], [1, 2]);
    expect((await errorOf(compileWithKey(type(), 'find', '#p2'))).code).toBe('INVALID_EXPRESSION');
  });

  it.each<[string, string, unknown[], unknown]>([
    ['find(id, ...tags) {}', '{#tags, #p2}', [1, 'a', 'b'], [['a', 'b'], 'b']],
    ['find(...[id]) {}', '#p1', [1, 2], 2],
    ['find(id) { return (() => arguments.length)(); }', '{#id, #p1}', [1, 2], [1, 2]],
    ['find({ id }, tag) {}', '{#p0.id, #tag}', [{ id: 1 }, 'a'], [1, 'a']],
    ['find(request) {}', '#request', [1], 1],
    ['find(result) { return 2; }', '#result', [1], 2],
  ])('%s takes %s', (method, key, args, expected) =>
    expectKey(define(`class { ${method} }`), key, args, expected),
  );

  it.each([
    'find(id) { return id.arguments ?? { arguments: 1 }; }',
    'find(id) { return function () { return arguments; }; }',
  ])('end at the last one in %s', async (method) => {
    const error = await errorOf(compileWithKey(withMethod(method), 'find', '#p1'));
    expect(error.message).toContain('names no parameter');
  });

  it.each(['find({ id }) {}', 'find: function (id) {}.bind(null)', 'find: Math.abs'])(
    'give way to #p0 in %s',
    async (method) => {
      const error = await errorOf(compileWithKey(withMethod(method), 'find', '#id'));
      expect(error.code).toBe('INVALID_EXPRESSION');
      expect(error.message).toContain('use "#p0"');
      await expectKey(withMethod(method), '#p0', [1], 1);
    },
  );
});
