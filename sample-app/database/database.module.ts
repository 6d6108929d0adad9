import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { SqlLogger } from './sql.logger.js';

@Module({
  imports: [
    TypeOrmModule.forRoot({
      type: 'sqljs',
      autoLoadEntities: true,
      synchronize: true,
      logger: new SqlLogger(['query', 'error', 'warn']),
    }),
  ],
})
export class DatabaseModule {}
