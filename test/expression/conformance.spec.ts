// Both files hold what Spring Framework 4.3.30 answered, in the context that spel.json describes.
import { readFileSync } from 'node:fs';
import { bootWithKey, compileWithKey, errorOf } from './support.js';

interface Row {
  expression: string;
  value?: unknown;
  error?: 'parse-error' | 'eval-error';
  javaOnly?: boolean;
}

const read = (path: string) => JSON.parse(readFileSync(new URL(path, import.meta.url), 'utf8'));
const { context, cases } = read('../fixtures/spel.json');

// Spring makes these null, or fails the call. Here they stop the boot.
const UNKNOWN_NAMES = ['#undeclared', '#root.nope', 'user_id', 'user-#id'];

const rows = ([...cases, ...read('./recorded.json')] as Row[])
  .filter((row) => !row.javaOnly)
  .map((row): Row =>
    UNKNOWN_NAMES.includes(row.expression) ? { ...row, error: 'parse-error' } : row,
  );

function service() {
  return class UsersService {
    prefix = context.target.prefix;
    version = context.target.version;
    cacheEnabled = context.target.cacheEnabled;

    findUsers(id, name, price, active, nothing, blank, padded, user, ids, none, users, filter) {
      return context.result;
    }
  };
}

describe('SpEL, as Spring evaluates it', () => {
  it.each(rows.filter((row) => !row.error))('$expression', async ({ expression, value }) => {
    // In a list, because a key may not be null.
    const { call, has } = await bootWithKey(service(), 'findUsers', `{(${expression})}`);
    await call(...context.args);
    expect(await has([value])).toBe(true);
  });

  it.each(rows.filter((row) => row.error === 'parse-error'))(
    '$expression stops the boot',
    async ({ expression }) => {
      const error = await errorOf(compileWithKey(service(), 'findUsers', expression));
      expect(error.code).toBe('INVALID_EXPRESSION');
      expect(error.message).toMatch(/\(column \d+\)/);
    },
  );

  it.each(rows.filter((row) => row.error === 'eval-error'))(
    '$expression fails the call',
    async ({ expression }) => {
      const { call } = await bootWithKey(service(), 'findUsers', expression);
      const error = await errorOf(call(...context.args));
      expect(error.code).toBe('EXPRESSION_FAILED');
      expect(error.message).toMatch(/\(column \d+\)/);
    },
  );
});
