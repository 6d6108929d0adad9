import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { postgresChangesSql } from 'nestjs-caching/postgres';
import { DataSource } from 'typeorm';
import { withSetupLock } from './lock.js';
import { SqlLogger } from './sql.logger.js';

/** PostgreSQL if `DATABASE_URL` is set, and otherwise SQLite in memory. */
@Module({
  imports: [
    TypeOrmModule.forRootAsync({
      useFactory: () => {
        const url = process.env.DATABASE_URL;
        return {
          ...(url ? { type: 'postgres', url } : { type: 'sqljs' }),
          autoLoadEntities: true,
          logger: new SqlLogger(['query', 'error', 'warn']),
        };
      },
      dataSourceFactory: async (options) => {
        const dataSource = await new DataSource(options!).initialize();
        await withSetupLock(dataSource, async () => {
          await dataSource.synchronize();
          // A real app does both in its migrations.
          if (options!.type === 'postgres')
            await dataSource.query(postgresChangesSql(['users', 'posts']));
        });
        return dataSource;
      },
    }),
  ],
})
export class DatabaseModule {}
