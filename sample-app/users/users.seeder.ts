import { Injectable, type OnModuleInit } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { CacheManager } from 'nestjs-caching';
import { Repository } from 'typeorm';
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
    private readonly caches: CacheManager,
  ) {}

  async onModuleInit(): Promise<void> {
    if (await this.users.exists()) return;
    await this.users.insert(
      PEOPLE.map((person) => ({ ...person, passwordHash: 'not-a-real-hash' })),
    );
    // Redis outlives this in-memory database. If Redis is down, the clear is replayed when it is back.
    await this.caches.clearAll().catch(() => undefined);
  }
}
