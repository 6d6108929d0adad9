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
import type { ForumData, ReadName } from './data.js';

export type WriteName = 'editMember' | 'editPost' | 'addPost' | 'editComments' | 'editLikes';

export interface Style {
  imports?: ModuleMetadata['imports'];
  read?: (name: ReadName) => MethodDecorator;
  write?: (name: WriteName) => MethodDecorator;
  afterWrite?: (name: WriteName, id: number, app: NestFastifyApplication) => Promise<unknown>;
}

/** `onLoad` is called for each read that reaches the database. */
export async function startForum(
  { reads, writes }: ForumData,
  style: Style,
  onLoad: () => void,
): Promise<NestFastifyApplication> {
  const [none, { read = () => none, write = () => none, afterWrite }] = [applyDecorators(), style];
  const load = async (name: ReadName, id: string): Promise<unknown> => (onLoad(), reads[name](+id));
  async function written<T>(name: WriteName, id: string, writing: PromiseLike<T>): Promise<T> {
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
      await written('editMember', id, writes.editMember(+id, `Bio ${++edits}`));
    }

    @Put('post/:id')
    @write('editPost')
    async editPost(@Param('id') id: string): Promise<void> {
      await written('editPost', id, writes.editPost(+id, `Title ${++edits}`));
    }

    @Post('post/:id')
    @write('editPost')
    async view(@Param('id') id: string): Promise<void> {
      await written('editPost', id, writes.view(+id));
    }

    @Post('page/:id')
    @write('addPost')
    async addPost(@Param('id') id: string): Promise<void> {
      await written('addPost', id, writes.addPost(+id));
    }

    @Post('comments/:id')
    @write('editComments')
    async comment(@Param('id') id: string): Promise<unknown> {
      return written('editComments', id, writes.comment(+id));
    }

    @Delete('comments/:id/:comment')
    @write('editComments')
    async uncomment(@Param('id') id: string, @Param('comment') comment: string): Promise<void> {
      await written('editComments', id, writes.uncomment(+comment));
    }

    @Post('likes/:id/:member')
    @write('editLikes')
    async like(@Param('id') id: string, @Param('member') member: string): Promise<void> {
      await written('editLikes', id, writes.like(+id, +member));
    }

    @Delete('likes/:id/:member')
    @write('editLikes')
    async unlike(@Param('id') id: string, @Param('member') member: string): Promise<void> {
      await written('editLikes', id, writes.unlike(+id, +member));
    }
  }

  @Module({ imports: style.imports, controllers: [Routes] })
  class ForumModule {}
  const app = await NestFactory.create<NestFastifyApplication>(ForumModule, new FastifyAdapter(), {
    logger: ['error', 'warn'],
  });
  return app.init();
}
