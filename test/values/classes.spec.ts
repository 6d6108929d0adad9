import { boot } from '../support/app.js';
import { bootSource } from './cached.js';

class Box {
  #content: any;

  private constructor(content: unknown) {
    this.#content = content;
  }

  static of(content: unknown) {
    return new Box(content);
  }

  get content() {
    return this.#content;
  }
}

const boxes = { type: Box, encode: (box: Box) => box.content, decode: (data) => Box.of(data) };

describe('the classes option', () => {
  it('shares a class and its subclasses without a warning', async () => {
    class Link extends URL {}
    const { store, warnings } = await bootSource({ classes: [{ type: URL, share: true }] });
    const value = [new URL('https://example.com'), new Link('https://example.com')];

    const copy = await (await store(value)).hit();
    expect(copy[0]).toBe(value[0]);
    expect(copy[1]).toBe(value[1]);
    expect(warnings()).toEqual([]);
  });

  it('copies through encode and decode, and gives decode fresh data', async () => {
    const { store, warnings } = await bootSource({ classes: [boxes] });
    const { miss, hit } = await store(Box.of([Box.of(new Date(5))]));

    miss.content.pop();
    (await hit()).content[0].content.setTime(0);
    expect((await hit()).content[0].content).toEqual(new Date(5));
    expect(warnings()).toEqual([]);
  });

  it('keeps repeated references and cycles around an encoded instance', async () => {
    const owner: any = {};
    owner.first = owner.second = Box.of({ owner });

    const copy = await (await (await bootSource({ classes: [boxes] })).store(owner)).hit();
    expect(copy.first).not.toBe(owner.first);
    expect(copy.first).toBe(copy.second);
    expect(copy.first.content.owner).toBe(copy);
  });

  it.each<[string, (box: Box) => unknown]>([
    ['throws', (box) => JSON.parse(box.content)],
    ['leads back to the instance', (box) => ({ box })],
    ['returns the same class', (box) => Box.of(box.content)],
  ])('stores nothing when encode %s', async (_, encode) => {
    const { source, cache } = await bootSource({ classes: [{ ...boxes, encode }] });
    const box = Box.of('hunter2');
    source.make = () => box;

    expect(await source.read(1)).toBe(box);
    expect(await cache.has(1)).toBe(false);

    const error: any = await cache.put(1, box).catch((thrown) => thrown);
    expect(error).toMatchObject({ code: 'UNSTORABLE_VALUE' });
    expect(error.message).toContain('encode function of Box');
    expect(error.message).not.toContain('hunter2');
  });

  it('runs the method again when decode throws', async () => {
    const decode = () => JSON.parse('{');
    const { source } = await bootSource({ classes: [{ ...boxes, decode }] });
    source.make = () => Box.of(1);

    await source.read(1);
    expect((await source.read(1)).content).toBe(1);
    expect(source.runs).toBe(2);
  });

  it.each<[any, string]>([
    [boxes, 'classes must be a list'],
    [[Box], 'classes[0], Box, cannot be rebuilt from its fields, because it has private fields'],
    [[undefined], 'look for a circular import'],
    [[() => Box], 'classes[0] is a function, but no class'],
    [[class {}], 'classes[0] is an anonymous class'],
    [[URL, { type: URL, share: true }], 'classes[1] repeats the class URL'],
    [[boxes, { type: undefined, share: true }], 'classes[1].type must be a class'],
    [[{ type: Object, share: true }], 'classes[0].type is Object'],
    [[{ type: Box }], 'classes[0].encode must be a function'],
    [[{ type: Box, encode: String }], 'classes[0].decode must be a function'],
    [[{ type: Box, share: false }], 'classes[0].share can only be true'],
    [[{ type: Box, shared: true }], 'classes[0] has the unknown option "shared"'],
    [[{ ...boxes, share: true }], 'classes[0] is both shared and encoded'],
    [[boxes, boxes], 'classes[1] repeats the class Box'],
  ])('stops the boot, case %#', async (classes, message) => {
    await expect(boot({ caching: { classes } })).rejects.toMatchObject({
      code: 'INVALID_OPTION',
      message: expect.stringContaining(message),
    });
  });
});
