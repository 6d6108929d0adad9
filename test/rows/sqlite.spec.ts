import { jest } from '@jest/globals';
import { TableFacts } from '../../lib/tracking/row-rules.js';
import { useHarness } from '../tables/contract/harness.js';
import { SQLITE } from '../tables/databases.js';
import { typeOrm } from '../tables/subjects.js';
import { differential, HITS } from './differential.js';
import { exact } from './exact.js';

const harness = useHarness(typeOrm('1'), SQLITE);
afterEach(() => jest.restoreAllMocks());

describe('by row', () => exact(harness));

it('is never stale', () => differential(harness, HITS), 3_600_000);

const KINDS = ['k=v', 'k+', 'k?', 'k-', '+', '-', '.c'];
it.each([
  ...KINDS.map((kind) => ['announce', kind]),
  ...[...KINDS, 'id=v'].map((kind) => ['dependOn', kind]),
])(
  'goes stale if it does not %s %s',
  async (method, missing) => {
    const original = (TableFacts.prototype as any)[method];
    jest.spyOn(TableFacts.prototype as any, method).mockImplementation(function (
      this: unknown,
      ...args
    ) {
      if (args[0] !== missing) original.apply(this, args);
    });
    await expect(differential(harness, 100_000)).rejects.toThrow('Stale');
  },
  300_000,
);
