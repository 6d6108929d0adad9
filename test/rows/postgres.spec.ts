import { useHarness } from '../tables/contract/harness.js';
import { onPostgres } from '../tables/databases.js';
import { typeOrm } from '../tables/subjects.js';
import { differential, HITS } from './differential.js';
import { exact } from './exact.js';
import { unusual } from './unusual.js';

const harness = useHarness(typeOrm('1'), onPostgres());

describe('by row', () => exact(harness));

describe('unusual SQL', () => unusual(harness));

it('is never stale', () => differential(harness, HITS), 3_600_000);
