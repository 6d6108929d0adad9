import type { ChangeSource, FollowingSource } from '../../tracking/change-source.js';
import { CachingError } from '../../util/errors.js';
import { TypeOrmFollower } from './follower.js';
import { checkDataSource, type TypeOrmDataSource } from './typeorm-transactions.js';

/**
 * Makes each tracked load depend on the rows or tables that it reads through this data source, and voids them
 * when a write is committed. It includes `typeOrmTransactions`. Give it in the module's `changes` list.
 */
export function typeOrmChanges(dataSource: TypeOrmDataSource): ChangeSource {
  checkDataSource(dataSource, "typeOrmChanges's argument");
  if (dataSource.options.type === 'mongodb') {
    throw new CachingError(
      'INVALID_OPTION',
      "typeOrmChanges follows SQL, which TypeORM's MongoDB driver has none of. Use dependsOn and CacheManager.invalidate().",
    );
  }
  const source: FollowingSource = {
    hasTransactions: true,
    advice: 'Give typeOrmChanges the DataSource that the method queries through.',
    follow: (sink) => new TypeOrmFollower(dataSource, sink),
  };
  return source;
}
