import { Cacheable, CacheWarmup } from 'nestjs-caching';
import { count, from, lastValueFrom } from 'rxjs';
import { bootFeed } from '../decorators/observables.js';
import { bootMethod, failure } from '../decorators/support.js';

const MIB = 2 ** 20;

// The size is an estimate, which adds a little for each object.
it.each([
  ['stores', 16 * MIB - 1_024, 1],
  ['does not store', 16 * MIB + 1, 2],
])('%s an Observable with %i bytes after its first value', async (_, bytes, runs) => {
  const { service } = await bootFeed([Cacheable('a')]);
  service.body = () => from([Buffer.alloc(MIB), Buffer.alloc(bytes)]);
  for (let call = 0; call < 2; call++) {
    expect(await lastValueFrom(service.watch(1).pipe(count()))).toBe(2);
  }
  expect(service.runs).toBe(runs);
});

describe('the interval of a warm-up', () => {
  const start = async (every: number | string) =>
    bootMethod([CacheWarmup({ args: [[1]], every }), Cacheable('a')]);

  it.each(['24d', 2 ** 31 - 1])('may be %s', async (every) => {
    expect((await start(every)).service.runs).toBe(1);
  });

  it('may not be longer than a timer can wait', async () => {
    await expect(start(2 ** 31)).rejects.toMatchObject({
      message: expect.stringContaining('24 days'),
    });
  });
});

it('refuses a list of tags with a hole', async () => {
  const { service } = await bootMethod([Cacheable('a', { tags: () => Array<string>(1) })]);
  await expect(service.run(1)).rejects.toEqual(failure('INVALID_KEY', /a tag must be/));
});
