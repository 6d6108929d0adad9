import { ClassSerializerInterceptor, Controller, Get, UseInterceptors } from '@nestjs/common';
import { Exclude, Expose } from 'class-transformer';
import { Cacheable } from 'nestjs-caching';
import { serve } from '../support/app.js';

class Account {
  login = 'ada';
  @Exclude() password = 'hunter2';

  @Expose()
  get handle() {
    return `@${this.login}`;
  }
}

class Team {
  founded = new Date(0);
  members = [new Account()];
}

@Controller()
@UseInterceptors(ClassSerializerInterceptor)
class TeamController {
  runs = 0;

  @Get()
  @Cacheable()
  async team(): Promise<Team> {
    this.runs++;
    return new Team();
  }
}

it('hides a nested @Exclude() field on a hit as on the miss', async () => {
  const { url, get } = await serve({ controllers: [TeamController] });
  const miss = await (await fetch(url)).text();
  const hit = await (await fetch(url)).text();

  expect(JSON.parse(miss)).toEqual({
    founded: '1970-01-01T00:00:00.000Z',
    members: [{ login: 'ada', handle: '@ada' }],
  });
  expect(hit).toBe(miss);
  expect(get(TeamController).runs).toBe(1);
});
