import { describeWith } from '../support/servers/binary.js';
import { findMariaDb } from '../support/servers/mariadb.js';
import { useHarness } from '../tables/contract/harness.js';
import { onMariaDb } from '../tables/databases.js';
import { typeOrm } from '../tables/subjects.js';
import { differential, HITS } from './differential.js';
import { exact } from './exact.js';
import { unusual } from './unusual.js';

describeWith(findMariaDb())('on MariaDB', () => {
  const harness = useHarness(typeOrm('1'), onMariaDb());

  describe('by row', () => exact(harness));

  describe('unusual SQL', () => unusual(harness));

  it('is never stale', () => differential(harness, HITS), 3_600_000);
});
