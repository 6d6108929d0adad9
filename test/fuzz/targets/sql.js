import { strict as assert } from 'node:assert';
import { Database } from '../../../dist/esm/sql/database.js';
import { mutateText } from '../mutations.js';

const PARTS = (
  'select from join with as insert into update set delete truncate merge using on do for key begin commit rollback to ' +
  'a b public.a "a" `b` [a] ( ) , ; . .. \' " ` -- /* */ $$ $x$ e\' \\ # @v /*! values table replace or'
).split(' ');
const DIALECTS = ['postgres', 'mysql', 'mssql', 'sqlite', 'standard'];
const [a, b] = [{ name: 'a' }, { name: 'b' }];
const MODELS = { tables: [a, b], keys: [{ from: b, to: a, columns: ['a'], onDelete: 'CASCADE' }] };

const text = (random) => random.some(30, () => random.pick(PARTS)).join(' ');

export const sql = {
  codes: [],
  make: (random) => [
    random.pick(DIALECTS),
    random.either(
      () => text(random),
      () => mutateText(random, text(random), PARTS),
    ),
  ],
  run([dialect, input]) {
    const database = new Database({ dialect, defaultSchema: 'public', models: () => MODELS });
    const { reads, writes } = database.effectOf(input);
    assert.ok(reads.every((name) => ['a', 'b', '*'].includes(name)));
    assert.ok(writes.length === 0 || writes.includes('*'));
    // Whatever follows a statement, its write is seen.
    assert.ok(database.effectOf(`DELETE FROM a; ${input}`).writes.includes('b'));
  },
};
