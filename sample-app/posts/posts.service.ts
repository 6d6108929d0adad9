import { Injectable, NotFoundException } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { Cacheable } from 'nestjs-caching';
import { Repository } from 'typeorm';
import { UsersService } from '../users/users.service.js';
import { Post } from './post.entity.js';

/** Its cache is tracked, so no eviction is written for it, here or anywhere else. */
@Injectable()
export class PostsService {
  constructor(
    @InjectRepository(Post) private readonly posts: Repository<Post>,
    private readonly users: UsersService,
  ) {}

  /** A join, which goes with a write to any post or to any of their authors. */
  @Cacheable('lists', { key: "'posts'" })
  findAll(): Promise<Post[]> {
    return this.posts.find({ relations: { author: true }, order: { id: 'ASC' } });
  }

  /** Goes with a write to this author or to one of her posts, and stays through all others. */
  @Cacheable('lists', { key: "'posts of ' + #id" })
  findByAuthor(id: number): Promise<Post[]> {
    return this.posts.find({
      where: { author: { id } },
      relations: { author: true },
      order: { id: 'ASC' },
    });
  }

  async create(authorId: number, title: string): Promise<Post> {
    const author = await this.users.find(authorId);
    if (!author) throw new NotFoundException(`No user has the id ${authorId}`);
    return this.posts.save(this.posts.create({ title, author }));
  }
}
