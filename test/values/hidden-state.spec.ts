import { runInThisContext } from 'node:vm';
import { transformSync } from 'esbuild';
import { of } from 'rxjs';
import ts from 'typescript';
import { bootSource } from './cached.js';

class Vault {
  #secret = 1;
  reveal() {
    return this.#secret;
  }
}

class Safe extends Vault {}

/** An instance of the class `Made` that a script declares. */
function instanceFrom(script: string) {
  return runInThisContext(`(() => { ${script}; return new Made(); })()`);
}

function compiled(source: string) {
  return instanceFrom(ts.transpile(source, { target: ts.ScriptTarget.ES2021 }));
}

function minified(body: string) {
  const source = `const copy = (a, b) => Object.assign(a, b), check = (a, b) => a === b;
    class Made { ${body} }
    result.made = new Made();`;
  const options = { target: 'es2021', format: 'iife', minify: true, keepNames: true } as const;
  const result: any = {};
  runInThisContext(`(result) => { ${transformSync(source, options).code} }`)(result);
  return result.made;
}

function withHelper(helper: string) {
  return instanceFrom(`
    const _x = new WeakMap(), ${helper} = (object, table, value) => table.set(object, value);
    class Made { constructor() { ${helper}(this, _x, 1); } }`);
}

describe('an object with hidden state', () => {
  it.each<[string, () => unknown]>([
    ['a private field', () => new Vault()],
    ['an inherited private field', () => new Safe()],
    ['a private field compiled by TypeScript', () => compiled('class Made { #x = 1 }')],
    ['a private method compiled by TypeScript', () => compiled('class Made { #x() {} }')],
    ['a private field compiled by SWC', () => withHelper('_class_private_field_init')],
    ['a private field compiled by Babel', () => withHelper('_classPrivateFieldInitSpec')],
    ['a private field compiled by esbuild', () => withHelper('__privateAdd')],
    ['a minified private field', () => minified('#x = 1; get x() { return this.#x; }')],
    ['a minified private method', () => minified('#x() {} run() { this.#x(); }')],
    [
      'a minified field that a static reads',
      () => minified('#x = 1; static x(of) { return of.#x; }'),
    ],
    ['a minified counter', () => minified('#x = 1; next() { return this.#x++; }')],
    ['a subclass of URL', () => new (class Link extends URL {})('https://example.com')],
    ['a WeakMap', () => new WeakMap()],
    ['a Blob', () => new Blob(['a'])],
    ['an Intl formatter', () => new Intl.NumberFormat('en')],
    ['a boxed number', () => Object(1)],
    ['a function', () => () => 1],
    ['an own function', () => ({ total: () => 1 })],
    ['an own accessor', () => Object.defineProperty({}, 'total', { get: () => 1 })],
    ['a Proxy', () => new Proxy({}, {})],
    ['a promise', () => Promise.resolve(1)],
    ['an Observable', () => of(1)],
  ])('is shared, inside a copied container, for %s', async (_, make) => {
    const { store, warnings } = await bootSource();
    const value = [make()];

    const copy = await (await store(value)).hit();
    expect(copy).not.toBe(value);
    expect(copy[0]).toBe(value[0]);
    expect(warnings()).toEqual([expect.stringContaining('"classes"')]);
  });

  it.each([
    ['public fields', 'a = 1; b;'],
    ['helpers', 'constructor(row) { copy(this, row); } is(row) { return check(this, row); }'],
  ])('is not suspected in a minified class with %s', async (_, body) => {
    const { store, warnings } = await bootSource();
    const value = minified(body);

    expect(await (await store(value)).hit()).not.toBe(value);
    expect(warnings()).toEqual([]);
  });

  it('gets one warning per class and app', async () => {
    for (let apps = 0; apps < 2; apps++) {
      const { store, warnings } = await bootSource();
      await store([new Vault(), new Vault()]);
      await store(new Safe());
      expect((await (await store(new Vault())).hit()).reveal()).toBe(1);

      expect(warnings()).toEqual([
        expect.stringMatching(/private fields.*\{ type: Vault, share: true \}/),
        expect.stringContaining('{ type: Safe, encode, decode }'),
      ]);
    }
  });

  it.each([
    ['a string', `color() { return '#fff' + "this.#x"; }`],
    ['a template', 'label() { return `#${this.id} #id`; }'],
    ['a comment', '/* this.#x */ id = 1; // #x, __classPrivateFieldGet(this)\n'],
    ['a pattern', 'hashtag() { return /#x/.test(this.text); }'],
    ['a call that passes this', 'join(team) { this.teams.add(this); team.members.add(this); }'],
  ])('is not suspected because of %s', async (_, body) => {
    const { store, warnings } = await bootSource();
    const value = instanceFrom(`class Made { ${body} }`);

    expect(await (await store(value)).hit()).not.toBe(value);
    expect(warnings()).toEqual([]);
  });
});
