import { Cacheable, CachePut } from 'nestjs-caching';
import { bootMethod, failure } from '../decorators/support.js';

describe('a function that takes its context for the argument', () => {
  it.each([
    ['in a template', Cacheable('a', { key: (id: any) => `user:${id}` })],
    ['in a sum', Cacheable('a', { key: (id: any) => 'user:' + id })],
    ['after the method has run', CachePut('a', { key: (user: any) => `user:${user}` })],
    ['in a tag', Cacheable('a', { tags: (id: any) => [`user:${id}`] })],
  ])('fails %s, rather than give every call one entry', async (_, decorator) => {
    const { service, cache } = await bootMethod([decorator]);
    await expect(service.run(1)).rejects.toEqual(
      failure('INVALID_KEY', /^Subject\.run: .*whole context.*args: \[id\]/),
    );
    expect(cache().stats().size).toBe(0);
  });
});
