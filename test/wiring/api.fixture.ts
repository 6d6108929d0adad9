import {
  Controller,
  createParamDecorator,
  Delete,
  Get,
  Injectable,
  NotFoundException,
  Param,
  ParseIntPipe,
  Query,
  Req,
  StreamableFile,
} from '@nestjs/common';
import { Cacheable, CacheEvict } from 'nestjs-caching';
import { Readable } from 'node:stream';
import { defer, of } from 'rxjs';

const CurrentUser = createParamDecorator((_, context) => ({
  name: context.switchToHttp().getRequest().headers['x-user'],
}));

@Injectable()
export class Users {
  runs = 0;

  @Cacheable('users')
  async find(id: number) {
    return { id, run: ++this.runs };
  }
}

@Controller()
export class Api {
  runs = 0;

  constructor(private readonly users: Users) {}

  @Get('sync')
  @Cacheable()
  sync() {
    return { run: ++this.runs };
  }

  @Get('promise')
  @Cacheable()
  async promise() {
    return { run: ++this.runs };
  }

  @Get('observable')
  @Cacheable()
  observable() {
    return defer(() => of({ run: ++this.runs }));
  }

  @Get('plain')
  plain() {
    return { run: ++this.runs };
  }

  @Get('failing')
  @Cacheable()
  async failing() {
    throw new NotFoundException(`run ${++this.runs}`);
  }

  @Get('me')
  @Cacheable()
  me(@CurrentUser() user: { name: string }) {
    return { ...user, run: ++this.runs };
  }

  @Get('search')
  @Cacheable()
  search(@Query('a') a: string, @Query('b') b: string) {
    return { a, b, run: ++this.runs };
  }

  @Get('filter')
  @Cacheable()
  filter(@Query() query: Record<string, string>) {
    return { ...query, run: ++this.runs };
  }

  @Get('users/:id')
  user(@Param('id', ParseIntPipe) id: number) {
    return this.users.find(id);
  }

  @Delete('users/:id')
  @CacheEvict('users')
  remove(@Param('id') id: string) {}

  @Get('file')
  @Cacheable()
  async file() {
    this.runs++;
    return new StreamableFile(Readable.from([Buffer.from('the '), Buffer.from('bytes')]));
  }

  @Get('function')
  @Cacheable({ key: ({ request }) => request.headers['x-user'] })
  byFunction() {
    return { run: ++this.runs };
  }

  @Get('spel')
  @Cacheable({ key: "#request.headers['x-user']" })
  bySpel() {
    return { run: ++this.runs };
  }

  @Get('req')
  @Cacheable({ key: "#req.headers['x-user']" })
  byReq(@Req() req: any) {
    return { run: ++this.runs };
  }

  @Get('arguments/:id')
  @Cacheable()
  received(@Param('id') id: string) {
    return { count: arguments.length, id };
  }
}
