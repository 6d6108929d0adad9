import { Cacheable, CachePut } from 'nestjs-caching';
import { boot, compile } from '../support/app.js';
import { bootError, callError, errorOf, expectKey } from './support.js';

describe('an expression that is wrong', () => {
  it('names the method, the column and the nearest parameter', async () => {
    class UsersService {
      @Cacheable({ key: '#usrId' })
      find(userId: number) {}
    }
    const error = await errorOf(compile({ providers: [UsersService] }));
    expect(error.message).toBe(
      'UsersService.find: key "#usrId" names no parameter (column 1). Did you mean "#userId"?',
    );
  });

  it.each([
    ['#a +', 'ends where a value should follow (column 5)'],
    ['#a #b', 'has "#" where an operator should be (column 4)'],
    ["#a + 'it''s", 'never closed (column 6)'],
    ['#a === 1', 'Write "=="'],
    [' ', 'is empty'],
    ['#p2', 'The last one is "#p1"'],
    ['#methodName', 'Did you mean "#root.methodName"?'],
    ['#request.url', 'only an HTTP handler has one'],
    ['#a = 1', 'assignment, which is not supported'],
    ['#a++', 'assignment, which is not supported'],
    ['new String(#a)', '"new", which is not supported'],
    ['T(Math).abs(#a)', 'a type reference, which is not supported'],
    ['@keys.of(#a)', 'a bean reference, which is not supported'],
    ['#a instanceof T(String)', '"instanceof", which is not supported'],
    ['#hash(#a)', 'a function, which is not supported'],
  ])('%s stops the boot', async (key, message) => {
    const error = await bootError(key);
    expect(error.code).toBe('INVALID_EXPRESSION');
    expect(error.message).toContain(message);
  });

  it('cannot use #result to look up', async () => {
    class UsersService {
      @Cacheable({ key: '#result.id' })
      find() {}
    }
    const error = await errorOf(compile({ providers: [UsersService] }));
    expect(error.code).toBe('INVALID_EXPRESSION');
    expect(error.message).toContain('has not run yet');
  });

  it('suggests quotes or "#" for a bare word', async () => {
    const error = await bootError('user_id');
    expect(error.message).toContain(`Write "'user_id'" for text, or "#user_id" for a parameter.`);
  });

  it.each(['#a > 1', '#a - 1', '!#a', '#a[#a]', "'x' matches #a", '#a.normalize(#a)', '#a.b.c'])(
    '%s fails without showing the value',
    async (key) => {
      const error = await callError(key, 'hunter2(');
      expect(error.code).toBe('EXPRESSION_FAILED');
      expect(error.message).not.toContain('hunter2');
      expect(error.cause).toBeUndefined();
    },
  );

  it.each(['#a.id', '#a.load()', "'' + #a"])("%s lets the user's error through", async (key) => {
    const thrown = new RangeError('mine');
    const raise = () => {
      throw thrown;
    };
    const argument = Object.defineProperty({ load: raise, toString: raise }, 'id', { get: raise });
    expect(await callError(key, argument)).toBe(thrown);
  });
});

describe('#result', () => {
  it('is read only when evaluation reaches it', async () => {
    class Service {
      runs = 0;

      @Cacheable('a')
      @CachePut('b', { condition: '#id > 1 and #result != null' })
      find(id: number) {
        return ++this.runs;
      }
    }
    const service = (await boot({ providers: [Service] })).get(Service);
    expect([1, 1, 2, 2].map((id) => service.find(id))).toEqual([1, 1, 2, 3]);
  });
});

describe('limits', () => {
  it('allows 10,000 characters, and no more', async () => {
    await expectKey('#a'.padEnd(10_000), [1], 1);
    const error = await bootError('#a'.padEnd(10_001));
    expect(error.code).toBe('INVALID_EXPRESSION');
    expect(error.message).toContain('longer than 10000 characters');
  });

  it.each([
    ['(', ')'],
    ['-', ''],
    ['#b[', ']'],
    ['#b.get(', ')'],
    ['{', '}[0]'],
    ['#b.![', '][0]'],
    ['true ? ', ' : 1'],
  ])('allows 100 levels of %s, and no more', async (opener, closer) => {
    const nest = (levels: number) => `${`${opener} `.repeat(levels)}#a${closer.repeat(levels)}`;
    await expectKey(nest(100), [0, [0]], 0);
    const error = await bootError(nest(101));
    expect(error.code).toBe('INVALID_EXPRESSION');
    expect(error.message).toContain('deeper than 100 levels');
  });

  const ring: any = { n: 1 };
  ring.r = ring;

  it.each([
    ['sums', `1${'+1'.repeat(4_999)}`, 5_000],
    ['properties', `#a${'.r'.repeat(4_990)}.n`, 1],
    ['conjunctions', `true${'&&true'.repeat(1_600)}`, true],
    ['defaults', `${'#b?:'.repeat(2_400)}1`, 1],
    ['ternaries', `${'false?0:'.repeat(1_200)}1`, 1],
  ])('takes a flat chain of %s', (_, key, expected) => expectKey(key, [ring], expected));

  it('stops at a circular value', async () => {
    const other: any = { n: 1 };
    other.r = other;
    for (const key of ["'' + #a", '#a == #b']) {
      expect((await callError(key, ring, other)).message).toContain('circular');
    }
  });

  it('bounds what an argument can make it build', async () => {
    await expectKey("('x' * #a).length()", [100_000], 100_000);
    expect((await callError("'x' * #a", 100_001)).message).toContain('100000 characters');
    await expectKey('2 ^ #a > 0', [50_000n], true);
    expect((await callError('2 ^ #a', 50_001n)).message).toContain('100000 bits');
  });
});
