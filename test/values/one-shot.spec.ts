import { PassThrough, Readable, Writable } from 'node:stream';
import { StreamableFile } from '@nestjs/common';
import { bootSource } from './cached.js';

describe.each<[string, () => unknown]>([
  ['a readable stream', () => Readable.from(['a'])],
  ['a writable stream', () => new Writable()],
  ['a web stream', () => new ReadableStream()],
  ['a web transform', () => new TransformStream()],
  ['an iterator', () => [1].values()],
  ['a generator', function* () {}],
  ['an async generator', async function* () {}],
  ['a StreamableFile', () => new StreamableFile(Buffer.from('a'))],
  ['a fetch Response', () => new Response('a')],
  ['a stream with its clean-up', () => ({ stream: new PassThrough(), close() {} })],
])('%s', (_, make) => {
  it.each<[string, (part: unknown) => unknown]>([
    ['as the result', (part) => part],
    ['inside the result', (part) => ({ files: new Map([[1, [part]]]) })],
  ])('is passed on and not stored %s', async (_, wrap) => {
    const { source, cache } = await bootSource();
    const value = wrap(make());
    source.make = () => value;

    expect(await source.read(1)).toBe(value);
    expect(await cache.has(1)).toBe(false);
    await expect(cache.put(1, value)).rejects.toMatchObject({ code: 'UNSTORABLE_VALUE' });
  });
});

it('does not store a stream with copy: false either', async () => {
  const { source, cache } = await bootSource({ caches: { values: { copy: false } } });
  source.make = () => Readable.from(['a']);

  await source.read(1);
  expect(await cache.has(1)).toBe(false);
});
