import { Body, Controller, Get, Param, Post as HttpPost } from '@nestjs/common';
import { ParseIdPipe } from '../users/parse-id.pipe.js';
import { CreatePostDto } from './create-post.dto.js';
import type { Post } from './post.entity.js';
import { PostsService } from './posts.service.js';

@Controller('posts')
export class PostsController {
  constructor(private readonly posts: PostsService) {}

  @Get()
  list(): Promise<Post[]> {
    return this.posts.findAll();
  }

  @Get('by/:id')
  byAuthor(@Param('id', ParseIdPipe) id: number): Promise<Post[]> {
    return this.posts.findByAuthor(id);
  }

  @HttpPost()
  create(@Body() { authorId, title }: CreatePostDto): Promise<Post> {
    return this.posts.create(authorId, title);
  }
}
