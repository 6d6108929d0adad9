import {
  Body,
  Controller,
  Delete,
  Get,
  HttpCode,
  HttpStatus,
  NotFoundException,
  Param,
  Patch,
  Put,
  Query,
} from '@nestjs/common';
import { ParseIdPipe } from './parse-id.pipe.js';
import { ParseIdsPipe } from './parse-ids.pipe.js';
import { RenameUsersDto } from './rename-users.dto.js';
import { UpdateUserDto } from './update-user.dto.js';
import type { User } from './user.entity.js';
import { UsersService } from './users.service.js';

/** Knows nothing of the cache: `UsersService` does the caching. */
@Controller('users')
export class UsersController {
  constructor(private readonly users: UsersService) {}

  @Get()
  list(@Query('ids', ParseIdsPipe) ids: number[] | undefined): Promise<User[]> {
    return ids ? this.users.findMany(ids) : this.users.findAll();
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

  /** One transaction, which an unknown id rolls back. */
  @Patch()
  renameAll(@Body() { users }: RenameUsersDto): Promise<User[]> {
    return this.users.renameAll(users);
  }

  @Delete(':id')
  @HttpCode(HttpStatus.NO_CONTENT)
  remove(@Param('id', ParseIdPipe) id: number): Promise<void> {
    return this.users.remove(id);
  }
}
