import { Injectable, NotFoundException } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import {
  Cacheable,
  CacheableEach,
  CacheConfig,
  CacheEvict,
  CachePut,
  CacheWarmup,
} from 'nestjs-caching';
import { In, Repository } from 'typeorm';
import { User } from './user.entity.js';

/** Shows the other way to stay right: a user by id is put and evicted by key. */
@Injectable()
@CacheConfig('users')
export class UsersService {
  constructor(@InjectRepository(User) private readonly users: Repository<User>) {}

  /** Loaded before the app listens. Its cache is tracked, so it needs no eviction. */
  @CacheWarmup({ every: '5m' })
  @Cacheable('lists', { key: "'users'" })
  async findAll(): Promise<User[]> {
    return this.users.find({ order: { id: 'ASC' } });
  }

  /** `null` is cached too, so asking again for a missing user costs no query. */
  @Cacheable()
  async find(id: number): Promise<User | null> {
    return this.users.findOneBy({ id });
  }

  /** Shares its entries with `find`, and queries only the ids that are missing. */
  @CacheableEach({ idOf: 'id' })
  async findMany(ids: number[]): Promise<User[]> {
    return this.users.findBy({ id: In(ids) });
  }

  /** A put must give exactly what `find` would, so the row is read back. */
  @CachePut({ key: '#id' })
  async rename(id: number, name: string, users = this.users): Promise<User> {
    await users.update({ id }, { name });
    const user = await users.findOneBy({ id });
    if (!user) throw new NotFoundException(`No user has the id ${id}`);
    return user;
  }

  /** All or none. The puts of `rename` wait for the commit, and a rollback drops them. */
  renameAll(renames: { id: number; name: string }[]): Promise<User[]> {
    return this.users.manager.transaction(async (manager) => {
      const renamed: User[] = [];
      // In the order of the ids, so that two requests cannot deadlock.
      for (const { id, name } of [...renames].sort((a, b) => a.id - b.id)) {
        renamed.push(await this.rename(id, name, manager.getRepository(User)));
      }
      return renamed;
    });
  }

  @CacheEvict()
  async remove(id: number): Promise<void> {
    const { affected } = await this.users.delete({ id });
    if (!affected) throw new NotFoundException(`No user has the id ${id}`);
  }
}
