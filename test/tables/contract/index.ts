/* What every source of changes must do, on each of its databases. */
import type { TestDatabase } from '../databases.js';
import type { SourceUnderTest } from '../subjects.js';
import { byHand } from './by-hand.js';
import { grammar } from './grammar.js';
import { useHarness } from './harness.js';
import { random } from './random.js';
import { rules } from './rules.js';
import { statements } from './statements.js';
import { transactions } from './transactions.js';

export function sourceContract(
  source: SourceUnderTest,
  database: TestDatabase,
  { isMain = false } = {},
) {
  describe(source.name, () => {
    const harness = useHarness(source, database);
    describe('rules', () => rules(harness));
    describe('statements', () => statements(harness));
    describe('transactions', () => transactions(harness));
    if (source.lendsConnections && database.dialect !== 'sqlite')
      describe('by hand', () => byHand(harness));
    describe('writes of the ORM at random', () => random(harness, isMain));
    describe('statements of every kind', () => grammar(harness));
  });
}
