import { callError, expectKey } from '../expression/support.js';

const failed = (text: string) => ({
  code: 'EXPRESSION_FAILED',
  message: expect.stringContaining(text),
});

function nested(levels: number): unknown {
  return levels === 0 ? 1 : [nested(levels - 1)];
}

describe('an expression', () => {
  it.each(['#a == #b', "'' + #a == '1'", '#a.toString().length() == 201'])(
    'follows a value for 100 levels, and no more, in %s',
    async (key) => {
      await expectKey(key, [nested(100), nested(100)], true);
      expect(await callError(key, nested(101), nested(101))).toMatchObject(failed('100 levels'));
    },
  );

  it.each(['repeat(#a)', 'padStart(#a)', 'padEnd(#a)', 'padStart(#a, 0)', "padEnd(#a, 'ab')"])(
    'makes 100,000 characters, and no more, with %s',
    async (call) => {
      const key = `'x'.${call}.length()`;
      await expectKey(key, [100_000], 100_000);
      expect(await callError(key, 100_001)).toMatchObject(failed('100000 characters'));
    },
  );

  it('pads as JavaScript does', () =>
    expectKey(
      "{#a.padStart(3, 0), #a.padStart(2), #a.padEnd(4, 'ab'), #a.padEnd(-1), #a.padEnd(3, '')}",
      ['7'],
      ['007', ' 7', '7aba', '7', '7'],
    ));

  it.each([
    ["#a.replace('x', 'x' + #b)", 'x'],
    ["#a.replaceAll('x', '$0' + #b)", 'x'],
    ['#a.join(#b)', ['x', '']],
  ])('adds 1,000,000 characters, and no more, with %s', async (call, subject) => {
    const key = `${call}.length()`;
    await expectKey(key, [subject, '-'.repeat(1_000_000)], 1_000_001);
    const error = await callError(key, subject, '-'.repeat(1_000_001));
    expect(error).toMatchObject(failed('1000000 characters'));
  });

  it.each(["#a.replace('x', #a)", "#a.replaceAll('x', #a)", '#a.toCharArray().join(#a)'])(
    'stops %s before it squares a long text',
    async (key) => {
      expect(await callError(key, 'x'.repeat(50_000))).toMatchObject(failed('1000000 characters'));
    },
  );
});
