import { Body, Controller, Get, Post as HttpPost } from '@nestjs/common';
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

  @HttpPost()
  create(@Body() { authorId, title }: CreatePostDto): Promise<Post> {
    return this.posts.create(authorId, title);
  }
}
