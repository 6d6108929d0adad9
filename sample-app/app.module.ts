import { ClassSerializerInterceptor, Module, ValidationPipe } from '@nestjs/common';
import { APP_INTERCEPTOR, APP_PIPE } from '@nestjs/core';
import { CachingModule } from 'nestjs-caching';
import { CachingAdminModule } from 'nestjs-caching/admin';
import { DataSource } from 'typeorm';
import { BasicAuthGuard } from './admin/basic-auth.guard.js';
import { CredentialsModule } from './admin/credentials.js';
import { cachingOptions } from './caching.options.js';
import { DatabaseModule } from './database/database.module.js';
import { PostsModule } from './posts/posts.module.js';
import { ReportsModule } from './reports/reports.module.js';
import { UsersModule } from './users/users.module.js';

@Module({
  imports: [
    CachingModule.forRootAsync({
      inject: [DataSource],
      useFactory: (dataSource: DataSource) => cachingOptions(dataSource, process.env),
    }),
    CachingAdminModule.register({ guards: [BasicAuthGuard], imports: [CredentialsModule] }),
    DatabaseModule,
    UsersModule,
    PostsModule,
    ReportsModule,
  ],
  providers: [
    {
      provide: APP_PIPE,
      useValue: new ValidationPipe({ whitelist: true, forbidNonWhitelisted: true }),
    },
    { provide: APP_INTERCEPTOR, useClass: ClassSerializerInterceptor },
  ],
})
export class AppModule {}
