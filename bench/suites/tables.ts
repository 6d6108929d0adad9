import { CachingModule } from 'nestjs-caching';
import { postgresChangesSql } from 'nestjs-caching/postgres';
import { typeOrmChanges } from 'nestjs-caching/typeorm';
import type { DataSource } from 'typeorm';
import { MEMBERS, Members, openForum } from '../forum/database.js';
import { startApp } from '../libraries.js';
import { median, type Suite } from '../suite.js';

/** They take turns call by call, since the differences are smaller than the machine's drift. */
export const tables: Suite = {
  title: 'What following tables costs, one caller: µs a statement',
  rounds: 5,
  contenders: {
    async 'TypeORM on PostgreSQL'(environment) {
      const [plain, followed, notifying] = [
        await openForum(environment),
        await openForum(environment),
        await openForum(environment),
      ];
      await notifying.query(postgresChangesSql(['members']));
      await startApp({
        imports: [
          CachingModule.forRoot({ defaults: { track: true }, changes: [typeOrmChanges(followed)] }),
        ],
      });
      const read = (db: DataSource) => (id: number) => db.getRepository(Members).findOneBy({ id });
      const write = (db: DataSource) => (id: number) =>
        db.getRepository(Members).update({ id }, { bio: `Bio ${id}` });
      const calls = Object.entries({
        read: read(plain),
        'read, followed': read(followed),
        write: write(plain),
        'write, followed': write(followed),
        'write, with NOTIFY': write(notifying),
      });
      return {
        async round() {
          const times = calls.map((): number[] => []);
          for (let turn = 0; turn < 2_500; turn++) {
            const which = Math.floor(Math.random() * calls.length);
            const startedAt = performance.now();
            await calls[which][1](1 + (turn % MEMBERS));
            times[which].push((performance.now() - startedAt) * 1_000);
          }
          return Object.fromEntries(calls.map(([name], index) => [name, median(times[index])]));
        },
      };
    },
  },
};
