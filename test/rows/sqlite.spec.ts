import { useHarness } from '../tables/contract/harness.js';
import { SQLITE } from '../tables/databases.js';
import { typeOrm } from '../tables/subjects.js';
import { differential, HITS } from './differential.js';
import { exact } from './exact.js';
import { failsWithout, KINDS } from './mutations.js';
import { unusual } from './unusual.js';

const harness = useHarness(typeOrm('1'), SQLITE);

describe('by row', () => exact(harness));

describe('unusual SQL', () => unusual(harness));

it('is never stale', () => differential(harness, HITS), 3_600_000);

failsWithout('announce', KINDS, () => differential(harness, 100_000));
failsWithout('dependOn', [...KINDS, 'id=v'], () => differential(harness, 100_000));
