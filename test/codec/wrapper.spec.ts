import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import type { Codec } from 'nestjs-caching';
import { describeRedis } from '../support/servers/redis.js';
import { Address, expectSame, Person } from '../values/samples.js';
import { encrypted } from './encrypted.js';
import { useRedis } from './redis.js';

const KEY = 'caching:values:1';
const codec = encrypted(randomBytes(32));

it('runs the recipe that the docs give', () => {
  const recipe = readFileSync('test/codec/encrypted.ts', 'utf8');
  expect(readFileSync('docs/stores.md', 'utf8')).toContain(recipe);
});

describeRedis('a codec that wraps the built-in one', () => {
  const redis = useRedis();

  it('encrypts, and keeps classes', async () => {
    const writer = await redis.app({ codec });
    const reader = await redis.app({ codec, classes: [Person, Address] });
    await writer.read(1, new Person('hunter2'));

    expect((await redis.get(KEY)).includes('hunter2')).toBe(false);
    expectSame(await reader.read(1), new Person('hunter2'));
  });

  it('gets bytes that are compressed already', async () => {
    const { read } = await redis.app({ codec });
    await read(1, 'a'.repeat(100_000));

    expect((await redis.get(KEY)).length).toBeLessThan(2_000);
    expect(await read(1)).toBe('a'.repeat(100_000));
  });

  it('holds to maxValueBytes before compression, both ways', async () => {
    const [large, small] = [
      await redis.app({ codec }),
      await redis.app({ codec, maxValueBytes: 50_000 }),
    ];
    await large.read(1, 'a'.repeat(100_000));

    expect(await small.read(1, 'loaded')).toBe('loaded');
    await expect(small.cache.put(2, 'a'.repeat(100_000))).rejects.toThrow(/maxValueBytes/);
  });

  it.each([
    ['another key', { codec: encrypted(randomBytes(32)) }],
    ['no codec', {}],
  ])('leaves an app with %s a reported miss', async (_, options) => {
    await (await redis.app({ codec })).read(1, 'secret');
    const { read, codes } = await redis.app(options);

    expect(await read(1, 'loaded')).toBe('loaded');
    expect(codes()).toEqual(['UNREADABLE_ENTRY']);
  });

  const enveloped = (builtIn: Codec): Codec => ({
    encode: (value) => builtIn.encode({ value }),
    decode: (bytes) => (builtIn.decode(bytes) as any).value,
  });
  const forgiving = (builtIn: Codec): Codec => ({
    ...builtIn,
    decode(bytes) {
      try {
        return builtIn.decode(bytes);
      } catch {
        return null;
      }
    },
  });

  it.each([codec, enveloped, forgiving])(
    'misses quietly on an unknown class, case %#',
    async (codec) => {
      const [writer, reader] = [await redis.app({ codec }), await redis.app({ codec })];
      await writer.read(1, new Address('Oslo'));

      expect(await reader.read(1, 'loaded')).toBe('loaded');
      expect(await reader.read(1)).toBe('loaded');
      expect(reader.errors).toEqual([]);
    },
  );

  it('passes on why a value is refused', async () => {
    const { cache } = await redis.app({ codec });
    await expect(cache.put(1, new WeakMap())).rejects.toThrow(/WeakMap.*native state/);
  });

  it('stops the boot if it returns no codec', async () => {
    await expect(redis.app({ codec: (() => undefined) as any })).rejects.toMatchObject({
      code: 'INVALID_OPTION',
      message: expect.stringMatching(/codec.*encode\(\) and decode\(\)/),
    });
  });
});
