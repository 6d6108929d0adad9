import { Injectable, NotFoundException } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { Cacheable, CacheConfig, CacheEvict, CachePut } from 'nestjs-caching';
import { Repository } from 'typeorm';
import { User } from './user.entity.js';

@Injectable()
@CacheConfig('users')
export class UsersService {
  constructor(@InjectRepository(User) private readonly users: Repository<User>) {}

  @Cacheable({ tags: ['lists'] })
  async findAll(): Promise<User[]> {
    return this.users.find({ order: { id: 'ASC' } });
  }

  /** `null` is cached too, so asking again for a missing user costs no query. */
  @Cacheable()
  async find(id: number): Promise<User | null> {
    return this.users.findOneBy({ id });
  }

  @CachePut({ key: '#id' })
  @CacheEvict({ tags: ['lists'] })
  @CacheEvict('reports', { allEntries: true })
  async rename(id: number, name: string): Promise<User> {
    await this.users.update({ id }, { name });
    const user = await this.users.findOneBy({ id });
    if (!user) throw new NotFoundException(`No user has the id ${id}`);
    return user;
  }

  @CacheEvict()
  @CacheEvict({ tags: ['lists'] })
  @CacheEvict('reports', { allEntries: true })
  async remove(id: number): Promise<void> {
    const { affected } = await this.users.delete({ id });
    if (!affected) throw new NotFoundException(`No user has the id ${id}`);
  }
}
