import { typeOrmChanges } from 'nestjs-caching/typeorm';
import { describeWith } from '../support/servers/binary.js';
import { findMariaDb, isMySql } from '../support/servers/mariadb.js';
import { RENAME, useHarness } from './contract/harness.js';
import { sourceContract } from './contract/index.js';
import { onMariaDb } from './databases.js';
import { dataSourceOn, prisma, typeOrm } from './subjects.js';

describeWith(findMariaDb())('on MariaDB', () => {
  const database = onMariaDb();
  sourceContract(typeOrm('1'), database);
  sourceContract(typeOrm('0.3'), database);
  sourceContract(prisma(7), database);

  describe('as a user who may only read and write rows', () => {
    const { open, follow, elsewhere, url } = useHarness(typeOrm('1'), database);

    it('voids all for code that it may not see, or says that it cannot tell', async () => {
      const subject = await open();
      await elsewhere(
        'CREATE TRIGGER retag AFTER UPDATE ON teams FOR EACH ROW UPDATE tags SET name = NEW.name',
        'CREATE FUNCTION total() RETURNS int READS SQL DATA RETURN (SELECT count(*) FROM comments)',
        "CREATE USER IF NOT EXISTS plain@'127.0.0.1'",
        "GRANT SELECT, INSERT, UPDATE, DELETE, EXECUTE ON blog.* TO plain@'127.0.0.1'",
      );
      const db = await dataSourceOn('1', url()!.replace('app@', 'plain@')).initialize();
      const { voids, warnings, app } = await follow({
        ...subject,
        db,
        source: () => typeOrmChanges(db),
      });
      expect(await voids('DELETE FROM comments', 'SELECT total() AS n FROM settings')).toBe(true);
      expect(await voids("UPDATE posts SET title = 'new'", 'SELECT title FROM headlines')).toBe(
        true,
      );
      expect(await voids("UPDATE users SET name = 'new'", 'SELECT name FROM tags')).toBe(false);
      if (isMySql) expect(warnings()).toEqual([expect.stringContaining('TRIGGER privilege')]);
      else expect([await voids(RENAME, 'SELECT name FROM tags'), warnings()]).toEqual([true, []]);
      await app.close();
      await db.destroy();
    });
  });
});
