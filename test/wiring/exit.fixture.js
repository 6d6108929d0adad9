// Run as a child process, on the built package. It must end with no call of process.exit().
import { Test } from '@nestjs/testing';
import { Cacheable, CachingModule } from 'nestjs-caching';

const scenario = process.argv[2];

class Users {
  runs = 0;

  async find(id) {
    return id === 'hung' ? new Promise(() => {}) : ++this.runs;
  }
}
const plain = Object.getOwnPropertyDescriptor(Users.prototype, 'find');
Object.defineProperty(
  Users.prototype,
  'find',
  Reflect.decorate([Cacheable('users')], Users.prototype, 'find', plain),
);

const caches = {
  [scenario === 'failed-compile' ? 'other' : 'users']: { ttl: '1h', idle: '1h', loadWait: '1h' },
};

try {
  const app = await Test.createTestingModule({
    imports: [CachingModule.forRoot({ caches })],
    providers: [Users],
  }).compile();
  await app.init();
  const users = app.get(Users);
  console.log(await users.find(1), await users.find(1));
  if (scenario === 'hung-load') void Promise.all([users.find('hung'), users.find('hung')]);
  if (scenario !== 'left-open') await app.close();
} catch (error) {
  console.log(error.code ?? error);
}
