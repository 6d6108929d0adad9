import { CacheStatus, linkResponse, setCacheStatus } from '../../lib/interceptor/http.js';

describe('the Cache-Status list', () => {
  it.each([
    [undefined, ''],
    ['nestjs-caching; fwd=miss', ''],
    ['origin; hit, nestjs-caching; fwd=miss', 'origin; hit, '],
    [['origin; hit', 'nestjs-caching; fwd=miss'], 'origin; hit, '],
    ['old-nestjs-caching; hit', 'old-nestjs-caching; hit, '],
  ])('keeps the members of other caches in %j', (earlier, kept) => {
    const request = {};
    const sent: string[] = [];
    linkResponse(request, { getHeader: () => earlier, header: (_, value) => sent.push(value) });

    setCacheStatus(request, CacheStatus.hit);

    expect(sent).toEqual([kept + CacheStatus.hit]);
  });
});
