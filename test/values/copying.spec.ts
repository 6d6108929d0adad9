import { jest } from '@jest/globals';
import fc from 'fast-check';
import { bootSource } from './cached.js';
import { Address, expectSame, memorySamples, Person, samples } from './samples.js';

/** Every object that can be reached from a value. */
function objectsIn(value: unknown) {
  const found = new Set<any>();
  const add = (member: unknown) => typeof member === 'object' && member && found.add(member);
  add(value);
  for (const object of found) {
    for (const key of Reflect.ownKeys(object)) add(object[key]);
    if (/Map|Set/.test(Object.prototype.toString.call(object))) [...object.entries()].forEach(add);
  }
  return found;
}

function expectApart(one: unknown, other: unknown) {
  const others = objectsIn(other);
  expect([...objectsIn(one)].filter((object) => others.has(object))).toEqual([]);
}

describe('a hit', () => {
  it.each([...samples, ...memorySamples])('is a copy of $name', async ({ make, check }) => {
    const { store, warnings } = await bootSource();
    const { miss, hit } = await store(make());
    const [first, second] = [await hit(), await hit()];

    expectSame(miss, make());
    expectSame(first, make());
    check?.(first);
    expectApart(first, miss);
    expectApart(first, second);
    expect(warnings()).toEqual([]);
  });

  it('is a copy of any generated value, with or without a cycle', async () => {
    const { store } = await bootSource();
    const anything = fc.anything({
      key: fc.oneof(fc.string(), fc.constantFrom('__proto__', 'constructor', 'length', '0')),
      withBigInt: true,
      withMap: true,
      withSet: true,
      withNullPrototype: true,
      withSparseArray: true,
      withTypedArray: true,
    });
    const date = fc.date({ noInvalidDate: true });

    await fc.assert(
      fc.asyncProperty(anything, date, fc.boolean(), async (data, at, circular) => {
        const value: any = Object.assign(new Address('Oslo'), { data, at });
        if (circular) value.again = [value, data];
        const copy = await (await store(value)).hit();
        expectSame(copy, value);
        expectApart(copy, value);
      }),
      { seed: 20_250_101, numRuns: 500 },
    );
  });

  it('is not changed by edits to the result of the miss, or of another hit', async () => {
    const make = () => ({
      person: new Person('Ada'),
      bytes: Buffer.from('abc'),
      floats: new Float32Array(1),
      raw: new ArrayBuffer(1),
      map: new Map([[1, [1]]]),
    });
    const edit = (value: ReturnType<typeof make>) => {
      value.person.address.city = 'edited';
      value.person.born.setTime(0);
      value.bytes.fill(0);
      value.floats.fill(1);
      new Uint8Array(value.raw).fill(1);
      value.map.get(1)!.push(2);
    };
    const { miss, hit } = await (await bootSource()).store(make());

    edit(miss);
    edit(await hit());
    expectSame(await hit(), make());
  });

  it('is the very object with copy: false', async () => {
    const { store, warnings } = await bootSource({ caches: { values: { copy: false } } });
    const value = { url: new URL('https://example.com') };

    expect(await (await store(value)).hit()).toBe(value);
    expect(warnings()).toEqual([]);
  });

  it('runs no constructor, setter, getter or overridden method', async () => {
    const calls: string[] = [];
    class Watched extends Map<number, number> {
      constructor() {
        super([[1, 2]]);
        calls.push('constructor');
      }
      override set(key, value) {
        calls.push('set');
        return super.set(key, value);
      }
    }
    class Guarded {
      set name(name) {
        calls.push('setter');
      }
      get next() {
        return calls.push('getter');
      }
    }
    const own = { value: 'Ada', writable: true, enumerable: true, configurable: true };
    const value = [new Watched(), Object.defineProperty(new Guarded(), 'name', own)];
    calls.length = 0;

    const [map, guarded] = await (await (await bootSource()).store(value)).hit();
    expect([map.get(1), guarded.name]).toEqual([2, 'Ada']);
    expect(calls).toEqual([]);
  });

  it("reads a getter on an array's index once, and copies its answer", async () => {
    const answers: unknown[] = [{ id: 1 }, new Map([[1, 2]])];
    const get = () => answers.shift();
    const list = Object.defineProperty([0], 0, { get, enumerable: true, configurable: true });

    const { hit } = await (await bootSource()).store({ list });
    expect([await hit(), answers.length]).toEqual([{ list: [{ id: 1 }] }, 1]);
  });

  it('keeps an invalid Date', async () => {
    const { hit } = await (await bootSource()).store(new Date(NaN));
    expect((await hit()).getTime()).toBeNaN();
  });

  it('copies a Date made under fake timers', async () => {
    const { store, warnings } = await bootSource();
    jest.useFakeTimers({ now: 5 });
    const date = new Date();
    jest.useRealTimers();

    const copy = await (await store(date)).hit();
    expect(copy).not.toBe(date);
    expect(copy.getTime()).toBe(5);
    expect(warnings()).toEqual([]);
  });
});

describe('a large value', () => {
  it('survives as a list 100,000 links long', async () => {
    const { store } = await bootSource({ caches: { values: { maxBytes: 100_000_000 } } });
    let head: any = null;
    for (let id = 0; id < 100_000; id++) head = { id, next: head };

    const copy = await (await store(head)).hit();
    let length = 0;
    for (let link = copy; link; link = link.next) length++;
    expect(length).toBe(100_000);
    expect(copy === head).toBe(false);
  });

  it('survives as a ring of 20,000 entities', async () => {
    const people = Array.from({ length: 20_000 }, (_, id) => new Person(`p${id}`));
    people.forEach((person, id) => person.friends.push(people[(id + 1) % people.length]));

    const copy = await (await (await bootSource()).store(people[0])).hit();
    let size = 1;
    for (let at = copy.friends[0]; at !== copy && at instanceof Person; at = at.friends[0]) size++;
    expect(size).toBe(20_000);
  });
});

describe('maxBytes', () => {
  const text = () => 'x'.repeat(10_000);

  it.each<[string, () => unknown]>([
    ['text', text],
    ['a Buffer', () => ({ body: Buffer.alloc(10_000) })],
    ['a Map', () => new Map([[1, text()]])],
    ['a Set', () => new Set([text()])],
    ['a list of numbers', () => new Array(1_250).fill(1)],
    [
      'a circular entity',
      () => {
        const person = new Person(text());
        person.friends.push(person);
        return person;
      },
    ],
  ])('holds about ten entries of 10 kB of %s in 100 kB', async (_, make) => {
    const { cache } = await bootSource({ caches: { values: { maxBytes: 100_000 } } });
    const ids = [...Array(30).keys()];
    for (const id of ids) await cache.put(id, make());

    const held = (await Promise.all(ids.map((id) => cache.has(id)))).filter(Boolean).length;
    expect(held).toBeGreaterThanOrEqual(8);
    expect(held).toBeLessThanOrEqual(10);
  });
});
