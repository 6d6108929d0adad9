import { Injectable, type OnModuleInit } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { CacheManager } from 'nestjs-caching';
import { DataSource, Repository } from 'typeorm';
import { withSetupLock } from '../database/lock.js';
import { User } from './user.entity.js';

const PEOPLE = [
  { name: 'Ada Lovelace', email: 'ada@example.com' },
  { name: 'Alan Turing', email: 'alan@example.com' },
  { name: 'Grace Hopper', email: 'grace@example.com' },
];

@Injectable()
export class UsersSeeder implements OnModuleInit {
  constructor(
    @InjectRepository(User) private readonly users: Repository<User>,
    private readonly dataSource: DataSource,
    private readonly caches: CacheManager,
  ) {}

  onModuleInit(): Promise<void> {
    return withSetupLock(this.dataSource, () => this.seed());
  }

  private async seed(): Promise<void> {
    if (await this.users.exists()) return;
    await this.users.insert(
      PEOPLE.map((person) => ({ ...person, passwordHash: 'not-a-real-hash' })),
    );
    // Redis may be older than this database. If Redis is down, the clear is replayed when it is back.
    await this.caches.clearAll().catch(() => undefined);
  }
}
