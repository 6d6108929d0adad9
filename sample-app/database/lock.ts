import type { DataSource } from 'typeorm';

/** Any number that nothing else in the database locks. */
const SETUP_LOCK = 7_001;

/** Makes processes that boot together on one empty database take turns at setting it up. */
export async function withSetupLock<T>(dataSource: DataSource, work: () => Promise<T>): Promise<T> {
  if (dataSource.options.type !== 'postgres') return work();
  const session = dataSource.createQueryRunner();
  await session.query('SELECT pg_advisory_lock($1)', [SETUP_LOCK]);
  try {
    return await work();
  } finally {
    await session.query('SELECT pg_advisory_unlock($1)', [SETUP_LOCK]);
    await session.release();
  }
}
