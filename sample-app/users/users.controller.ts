import {
  Body,
  Controller,
  Delete,
  Get,
  HttpCode,
  HttpStatus,
  NotFoundException,
  Param,
  Put,
} from '@nestjs/common';
import { ParseIdPipe } from './parse-id.pipe.js';
import { UpdateUserDto } from './update-user.dto.js';
import type { User } from './user.entity.js';
import { UsersService } from './users.service.js';

/** Knows nothing of the cache: `UsersService` does the caching. */
@Controller('users')
export class UsersController {
  constructor(private readonly users: UsersService) {}

  @Get()
  findAll(): Promise<User[]> {
    return this.users.findAll();
  }

  @Get(':id')
  async find(@Param('id', ParseIdPipe) id: number): Promise<User> {
    const user = await this.users.find(id);
    if (!user) throw new NotFoundException(`No user has the id ${id}`);
    return user;
  }

  @Put(':id')
  update(@Param('id', ParseIdPipe) id: number, @Body() { name }: UpdateUserDto): Promise<User> {
    return this.users.rename(id, name);
  }

  @Delete(':id')
  @HttpCode(HttpStatus.NO_CONTENT)
  remove(@Param('id', ParseIdPipe) id: number): Promise<void> {
    return this.users.remove(id);
  }
}
