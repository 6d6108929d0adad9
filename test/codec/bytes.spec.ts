import { describeRedis } from '../support/servers/redis.js';
import { useRedis } from './redis.js';

const KEY = 'caching:values:1';
const VALUE_AT = 54;

describeRedis('the bytes in Redis', () => {
  const redis = useRedis();

  it.each<[string, (stored: Buffer) => Buffer]>([
    ['garbage', () => Buffer.from('hunter2')],
    ['a value that is cut short', (stored) => stored.subarray(0, -3)],
    ['a later format', (stored) => stored.fill(2, 2, 3)],
    ['a later form of value', (stored) => stored.fill(3, VALUE_AT, VALUE_AT + 1)],
  ])('reports and replaces %s under a live key', async (_, damage) => {
    const { read, errors, codes } = await redis.app();
    await read(1, { secret: 'hunter2' });
    await redis.set(KEY, damage(await redis.get(KEY)));

    expect(await read(1, 'loaded')).toBe('loaded');
    expect(await read(1)).toBe('loaded');
    expect(codes()).toEqual(['UNREADABLE_ENTRY']);
    expect(errors[0].message).not.toContain('hunter2');
  });

  it('come from the `codec` option, if there is one', async () => {
    const codec = {
      encode: (value: unknown) => new TextEncoder().encode(`<${String(value)}>`),
      decode: (bytes: Buffer) => bytes.toString().slice(1, -1),
    };
    const [writer, reader] = [await redis.app({ codec }), await redis.app({ codec })];
    await writer.read(1, 'text');

    expect((await redis.get(KEY)).subarray(VALUE_AT).toString()).toBe('<text>');
    expect(await reader.read(1)).toBe('text');
  });

  it.each([
    [1_000, 900, false],
    [1_000, 5_000, true],
    [undefined, 20_000, true],
    [false as const, 20_000, false],
  ])('with compressAbove %s, %i are compressed: %s', async (compressAbove, length, compressed) => {
    const [writer, reader] = [await redis.app({ compressAbove }), await redis.app()];
    await writer.read(1, 'a'.repeat(length));

    expect((await redis.get(KEY)).length < length).toBe(compressed);
    expect(await reader.read(1)).toBe('a'.repeat(length));
  });

  it('are not inflated past maxValueBytes', async () => {
    const [writer, reader] = [await redis.app(), await redis.app({ maxValueBytes: 100_000 })];
    await writer.read(1, 'a'.repeat(10_000_000));
    expect((await redis.get(KEY)).length).toBeLessThan(100_000);

    expect(await reader.read(1, 'loaded')).toBe('loaded');
    expect(reader.codes()).toEqual(['UNREADABLE_ENTRY']);
  });

  it('are not written past maxValueBytes, and the older value is gone', async () => {
    const { read, cache, codes } = await redis.app({ maxValueBytes: 100 });
    const large = 'a'.repeat(200);

    expect(await read(1, large)).toBe(large);
    expect(codes()).toEqual(['UNSTORABLE_VALUE']);

    await cache.put(1, 'older');
    await expect(cache.put(1, large)).rejects.toThrow(/maxValueBytes/);
    expect(await cache.has(1)).toBe(false);
  });
});
