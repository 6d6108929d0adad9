import { NestFactory } from '@nestjs/core';
import { Credentials } from './admin/credentials.js';
import { AppModule } from './app.module.js';

const app = await NestFactory.create(AppModule);
app.enableShutdownHooks();
await app.listen(Number(process.env.PORT || 3000), '127.0.0.1');

const url = await app.getUrl();
const { user, password, generated } = app.get(Credentials);
const login = `${user}:${generated ? password : '$ADMIN_PASSWORD'}`;
console.log(`
Listening on ${url}

Dashboard: ${url}/caches-dashboard
Sign in as ${user}, with the password ${generated ? password : 'in ADMIN_PASSWORD'}

The list is warm already. Run the other GETs twice: the second logs no SQL. Then write, and read again.

  curl ${url}/users
  curl ${url}/users/1
  curl '${url}/users?ids=1,2,3'
  curl -i ${url}/reports/summary
  curl -X PUT ${url}/users/1 -H 'content-type: application/json' -d '{"name":"Ada King"}'
  curl -X DELETE ${url}/users/2

A join that no eviction was written for. Rename another user, and it stays cached. Rename its author, and it follows.

  curl -X POST ${url}/posts -H 'content-type: application/json' -d '{"authorId":3,"title":"On compilers"}'
  curl ${url}/posts/by/3
  curl -X PUT ${url}/users/1 -H 'content-type: application/json' -d '{"name":"Countess Lovelace"}'
  curl ${url}/posts/by/3 # logs no SQL
  curl -X PUT ${url}/users/3 -H 'content-type: application/json' -d '{"name":"Admiral Hopper"}'
  curl ${url}/posts/by/3

One transaction. There is no user 99, so it rolls back, and user 1 stays cached as it was.

  curl -X PATCH ${url}/users -H 'content-type: application/json' -d '{"users":[{"id":1,"name":"Never"},{"id":99,"name":"Nobody"}]}'

See the caches, and reset them all.

  curl -u "${login}" ${url}/caches
  curl -u "${login}" -X DELETE ${url}/caches
`);
