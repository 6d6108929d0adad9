import { bootError, callError, expectKey } from './support.js';

const INTERNAL_NAMES = [
  'constructor',
  'prototype',
  '__proto__',
  '__lookupGetter__',
  '__defineSetter__',
];

describe('what an expression may reach', () => {
  it.each([
    ...INTERNAL_NAMES.map((name) => `#a.${name}`),
    'constructor',
    "#a.constructor('1')",
    '#a.getConstructor()',
    "#a.__lookupGetter__('x')",
    '#a.![constructor]',
  ])('%s stops the boot', async (key) => {
    const error = await bootError(key);
    expect(error.code).toBe('INVALID_EXPRESSION');
    expect(error.message).toContain('not allowed');
  });

  it.each(['globalThis', 'process.pid'])('%s names nothing', async (key) => {
    expect((await bootError(key)).message).toContain('the root has only');
  });

  it.each(INTERNAL_NAMES)('no computed index reaches %s', async (name) => {
    for (const key of ['#a[#b]', '#a[{#b}]', '#a.get(#b)', 'target[#b]', '#root[#b]']) {
      expect((await callError(key, {}, name)).message).toContain('not allowed');
    }
  });

  it.each<[string, unknown]>([
    ['#a.scope', { scope: globalThis }],
    ['#a.host.pid', { host: process }],
    ['#a.toString', {}],
    ['target.run', null],
    ['#a.call()', () => 1],
    ['#a.apply()', () => 1],
    ['#a.bind(1)', () => 1],
    ['#a.caller', () => 1],
    ['{toString: #a}.toString(1)', parseInt],
    ['#a.next()', [1].values()],
  ])('%s fails the call', async (key, argument) => {
    expect((await callError(key, argument)).code).toBe('EXPRESSION_FAILED');
  });

  it.each<[string, () => unknown]>([
    ['#a.push(3)', () => [2, 1]],
    ['#a.sort()', () => [2, 1]],
    ['#a.reverse()', () => [2, 1]],
    ['#a.add(3)', () => new Set([1])],
    ['#a.clear()', () => new Map([[1, 2]])],
    ['#a.setTime(5)', () => new Date(0)],
    ['#a.fill(0)', () => Buffer.from([1, 2])],
    ['#a.swap16()', () => Buffer.from([1, 2])],
    ["#a.delete('q')", () => new URLSearchParams('q=1')],
  ])('%s leaves the argument alone', async (key, make) => {
    const argument = make();
    expect((await callError(key, argument)).message).toContain('may not call');
    expect(argument).toEqual(make());
  });

  it('keeps "__proto__" in an inline map as a mere key', () =>
    expectKey(
      "{{'__proto__': #a}.keySet(), {'__proto__': #a}.x}",
      [{ x: 1 }],
      [['__proto__'], null],
    ));

  it('lets a Map have any key', () =>
    expectKey("#a['constructor']", [new Map([['constructor', 1]])], 1));
});
