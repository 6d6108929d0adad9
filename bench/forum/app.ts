/* The forum's routes. A style of caching decorates them. */
import {
  applyDecorators,
  Controller,
  Delete,
  Get,
  Module,
  type ModuleMetadata,
  Param,
  Post,
  Put,
} from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { FastifyAdapter, type NestFastifyApplication } from '@nestjs/platform-fastify';
import type { DataSource } from 'typeorm';
import { Comments, Likes, Members, Posts } from './database.js';

export const READS = {
  member: (db: DataSource, id: string): Promise<unknown> =>
    db.getRepository(Members).findOneBy({ id: +id }),
  named: (db: DataSource, id: string): Promise<unknown> =>
    db.getRepository(Members).findOneBy({ name: `member${id}` }),
  post: (db: DataSource, id: string): Promise<unknown> =>
    db.getRepository(Posts).findOne({
      where: { id: +id },
      relations: { author: true, tags: true },
      order: { tags: { id: 'ASC' } } as object,
    }),
  comments: (db: DataSource, id: string): Promise<unknown> =>
    db.getRepository(Comments).find({ where: { postId: +id }, order: { id: 'ASC' } }),
  page: (db: DataSource, id: string): Promise<unknown> =>
    db
      .getRepository(Posts)
      .findAndCount({ where: { authorId: +id }, order: { id: 'DESC' }, take: 5 }),
  likes: (db: DataSource, id: string): Promise<unknown> =>
    db.getRepository(Likes).countBy({ postId: +id }),
};

export type ReadName = keyof typeof READS;
export type WriteName = 'editMember' | 'editPost' | 'addPost' | 'editComments' | 'editLikes';

export interface Style {
  imports?: ModuleMetadata['imports'];
  read?: (name: ReadName) => MethodDecorator;
  write?: (name: WriteName) => MethodDecorator;
  afterWrite?: (name: WriteName, id: number, app: NestFastifyApplication) => Promise<unknown>;
}

/** `onLoad` is called for each read that reaches the database. */
export async function startForum(
  db: DataSource,
  style: Style,
  onLoad: () => void,
): Promise<NestFastifyApplication> {
  const [none, { read = () => none, write = () => none, afterWrite }] = [applyDecorators(), style];
  const load = (name: ReadName, id: string): Promise<unknown> => (onLoad(), READS[name](db, id));
  async function written<T>(name: WriteName, id: string, writing: Promise<T>): Promise<T> {
    const result = await writing;
    await afterWrite?.(name, +id, app);
    return result;
  }
  let edits = 0;

  @Controller()
  class Routes {
    @Get('member/:id')
    @read('member')
    async member(@Param('id') id: string): Promise<unknown> {
      return load('member', id);
    }

    @Get('named/:id')
    @read('named')
    async named(@Param('id') id: string): Promise<unknown> {
      return load('named', id);
    }

    @Get('post/:id')
    @read('post')
    async post(@Param('id') id: string): Promise<unknown> {
      return load('post', id);
    }

    @Get('comments/:id')
    @read('comments')
    async comments(@Param('id') id: string): Promise<unknown> {
      return load('comments', id);
    }

    @Get('page/:id')
    @read('page')
    async page(@Param('id') id: string): Promise<unknown> {
      return load('page', id);
    }

    @Get('likes/:id')
    @read('likes')
    async likes(@Param('id') id: string): Promise<unknown> {
      return load('likes', id);
    }

    @Put('member/:id')
    @write('editMember')
    async editMember(@Param('id') id: string): Promise<void> {
      await written(
        'editMember',
        id,
        db.getRepository(Members).save({ id: +id, bio: `Bio ${++edits}` }),
      );
    }

    @Put('post/:id')
    @write('editPost')
    async editPost(@Param('id') id: string): Promise<void> {
      await written(
        'editPost',
        id,
        db.getRepository(Posts).save({ id: +id, title: `Title ${++edits}` }),
      );
    }

    @Post('post/:id')
    @write('editPost')
    async view(@Param('id') id: string): Promise<void> {
      await written('editPost', id, db.getRepository(Posts).increment({ id: +id }, 'views', 1));
    }

    @Post('page/:id')
    @write('addPost')
    async addPost(@Param('id') id: string): Promise<void> {
      await written('addPost', id, db.getRepository(Posts).insert({ authorId: +id, title: 'New' }));
    }

    @Post('comments/:id')
    @write('editComments')
    async comment(@Param('id') id: string): Promise<unknown> {
      const { identifiers } = await written(
        'editComments',
        id,
        db.getRepository(Comments).insert({ postId: +id, body: 'New' }),
      );
      return identifiers[0].id;
    }

    @Delete('comments/:id/:comment')
    @write('editComments')
    async uncomment(@Param('id') id: string, @Param('comment') comment: string): Promise<void> {
      await written('editComments', id, db.getRepository(Comments).delete({ id: +comment }));
    }

    @Post('likes/:id/:member')
    @write('editLikes')
    async like(@Param('id') id: string, @Param('member') member: string): Promise<void> {
      await written(
        'editLikes',
        id,
        db.getRepository(Likes).insert({ postId: +id, memberId: +member }),
      );
    }

    @Delete('likes/:id/:member')
    @write('editLikes')
    async unlike(@Param('id') id: string, @Param('member') member: string): Promise<void> {
      await written(
        'editLikes',
        id,
        db.getRepository(Likes).delete({ postId: +id, memberId: +member }),
      );
    }
  }

  @Module({ imports: style.imports, controllers: [Routes] })
  class ForumModule {}
  const app = await NestFactory.create<NestFastifyApplication>(ForumModule, new FastifyAdapter(), {
    logger: ['error', 'warn'],
  });
  return app.init();
}
