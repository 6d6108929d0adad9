import { useHarness } from '../tables/contract/harness.js';
import { onPostgres } from '../tables/databases.js';
import { typeOrm } from '../tables/subjects.js';
import { differential, HITS } from './differential.js';
import { exact } from './exact.js';

const harness = useHarness(typeOrm('1'), onPostgres());

describe('by row', () => exact(harness));

it('is never stale', () => differential(harness, HITS), 3_600_000);
