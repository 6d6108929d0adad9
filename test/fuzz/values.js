export class Point {
  x = 1;
  y = 2;
}

export class Money {
  #cents;
  constructor(cents) {
    this.#cents = cents;
  }
  toJSON() {
    return this.#cents;
  }
}

class Path extends Array {}

const SCALARS = [
  ...[null, undefined, true, false, 0, -0, 1, 2, -1, 7, 0.5, 1e9, 1e21, NaN, Infinity],
  ...[0n, 7n, -(2n ** 70n), '', 'a', '7', '-0', '1e21', 'a,b', '~', "~'7", '"', '\ud800', 'é😀'],
  ...['x'.repeat(600), Symbol.for('shared')],
];
const NAMES = ['a', 'b', 'id', '0', '4000000000', '', '__proto__', 'constructor', 'toJSON', 'size'];

/** What an app might pass or return. `made` lets objects recur, also within themselves. */
export function anyValue(random, depth = 3, made = []) {
  if (depth === 0 || random.oneIn(4)) return random.pick(SCALARS);
  if (made.length > 0 && random.oneIn(10)) return random.pick(made);
  if (random.oneIn(4)) return leaf(random);

  const child = () => anyValue(random, depth - 1, made);
  const target = random.pick([{}, {}, [], [], new Map(), new Set(), new Point(), new Path()]);
  made.push(target);
  for (let count = random.below(4); count > 0; count--) {
    if (target instanceof Map) target.set(child(), child());
    else if (target instanceof Set) target.add(child());
    else if (Array.isArray(target)) target[target.length + Number(random.oneIn(8))] = child();
    else define(target, random.pick(NAMES), child(), !random.oneIn(10));
  }
  return target;
}

function define(target, name, value, enumerable) {
  Object.defineProperty(target, name, { value, enumerable, writable: true, configurable: true });
}

function leaf(random) {
  return random.either(
    () => new Date(random.pick([0, 1.7e12, NaN])),
    () => /a+/gi,
    () => Buffer.from([0, 255, 7]),
    () => new Float64Array([1.5, NaN]),
    () => new DataView(new ArrayBuffer(2)),
    () => new ArrayBuffer(3),
    () => Object.assign(new RangeError('no'), { stack: 'RangeError: no' }),
    () => Object.freeze(Object.create(null)),
    () => new Money(5),
    () => random.pick([() => 1, Symbol('own'), new WeakMap(), new URL('file:///a'), Object(1)]),
  );
}
