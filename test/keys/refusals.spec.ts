import { failure } from '../decorators/support.js';
import { bootFinder } from './support.js';

const refusal = (reason: string) =>
  failure('INVALID_KEY', new RegExp(`^Finder\\.find: .*${reason}.*"key" option`));

function nested(levels: number): unknown {
  let value: unknown = 1;
  for (let level = 0; level < levels; level++) value = level % 2 ? [value] : { value };
  return value;
}

describe('an argument that cannot be a key', () => {
  const circular: Record<string, unknown> = {};
  circular.children = [circular];
  class Secret {
    #value = 1;
    read() {
      return this.#value;
    }
  }

  it.each<[string, unknown, string]>([
    ['a circular object', circular, 'circular'],
    ['a function', () => 1, 'function'],
    ['a function inside', { where: [() => 1] }, 'function'],
    ['a symbol', Symbol('a'), 'symbol'],
    ['a private symbol as a name', { [Symbol('a')]: 1 }, 'symbol'],
    ['private fields', new Secret(), 'Secret'],
    ['a promise', Promise.resolve(), 'Promise'],
    ['a WeakMap', new WeakMap(), 'WeakMap'],
  ])('throws for %s, naming the method and the fix', async (_, value, reason) => {
    const { service } = await bootFinder();

    expect(() => service.find(value)).toThrow(refusal(reason));
    expect(service.runs).toBe(0);
  });
});

describe('the limits of a key', () => {
  it('let 1,000,000 characters through, and no more', async () => {
    const { service } = await bootFinder();
    const text = 'x'.repeat(999_999);

    expect(['a', 'b', 'a'].map((last) => service.find(text + last))).toEqual([1, 2, 1]);
    expect(() => service.find(`${text}ab`)).toThrow(refusal('1000000 characters'));
  });

  it('let 100 levels through, and no more, also beside another argument', async () => {
    const { service } = await bootFinder();

    expect([service.find(nested(100)), service.find(nested(100))]).toEqual([1, 1]);
    expect(service.find(nested(100), 'en')).toBe(2);
    expect(() => service.find(nested(101))).toThrow(refusal('100 levels'));
    expect(() => service.find(nested(101), 'en')).toThrow(refusal('100 levels'));
  });

  it('let 20,000 UUIDs through', async () => {
    const { service } = await bootFinder();
    const ids = Array.from({ length: 20_000 }, (_, index) => String(index).padStart(36, 'a'));

    expect([service.find(ids), service.find([...ids])]).toEqual([1, 1]);
  });

  it.each<[string, () => unknown]>([
    ['many parts', () => Array(1001).fill('x'.repeat(1000))],
    ['many empty parts', () => Array(2_000_000).fill('')],
    ['a huge sparse list', () => Array(2 ** 32 - 1)],
    ['a large Buffer', () => Buffer.alloc(2_000_000)],
    ['a graph that doubles', () => Array.from({ length: 60 }).reduce((part) => [part, part], [])],
  ])('stop %s', async (_, make) => {
    const { service } = await bootFinder();
    expect(() => service.find(make())).toThrow(refusal('1000000 characters'));
  });
});
