/* A write to one row keeps the entries of the others, for each shape of query. */
import { In } from 'typeorm';
import type { Harness } from '../tables/contract/harness.js';

const user = (id: number) => `UPDATE users SET name = 'new' WHERE id = ${id}`;
const post = (id: number) => `UPDATE posts SET title = 'new' WHERE id = ${id}`;
const comment = (post: number) => `INSERT INTO comments VALUES (${10 + post}, 'new', ${post})`;
const member = (id: number) => `UPDATE members SET age = 2 WHERE id = ${id}`;

/** Each has a query, a write that cannot change it, and one that does. */
const SHAPES: Record<
  string,
  [query: string | ((db: any) => Promise<unknown>), keeps: string, voids: string]
> = {
  'by id': ['SELECT name FROM users WHERE id = 1', user(2), user(1)],
  'by an id that is missing': ['SELECT * FROM comments WHERE id = 11', comment(2), comment(1)],
  'by a list of ids': [
    (db) => db.getRepository('User').findBy({ id: In([1, 3]) }),
    user(2),
    user(3),
  ],
  'by a unique text': ["SELECT * FROM members WHERE nick = 'ada'", member(2), member(1)],
  'by a foreign key': [
    'SELECT id, data FROM comments WHERE post_id = 1 ORDER BY id',
    comment(2),
    comment(1),
  ],
  'by either of two values': ['SELECT name FROM users WHERE id = 1 OR id = 3', user(2), user(3)],
  'a count': ['SELECT count(*) FROM comments WHERE post_id = 1', comment(2), comment(1)],
  'a count of all': [
    'SELECT count(*) FROM comments',
    "UPDATE comments SET data = 'new'",
    comment(1),
  ],
  'a group': [
    'SELECT post_id, count(*) FROM comments WHERE post_id IN (1, 3) GROUP BY post_id',
    comment(2),
    comment(3),
  ],
  'a window': [
    'SELECT id, count(*) OVER () FROM comments WHERE post_id = 1',
    comment(2),
    comment(1),
  ],
  'a page': ['SELECT id, title FROM posts ORDER BY id LIMIT 1 OFFSET 1', post(3), post(2)],
  'an inner join': [
    'SELECT p.id, u.id AS author, u.name FROM posts p JOIN users u ON u.id = p.author_id WHERE p.id = 1',
    user(2),
    user(1),
  ],
  'a left join': [
    'SELECT p.id, c.id AS comment FROM posts p LEFT JOIN comments c ON c.post_id = p.id WHERE p.author_id = 1',
    comment(2),
    comment(1),
  ],
  'a subquery in the select list': [
    'SELECT p.id, (SELECT count(*) FROM comments c WHERE c.post_id = p.id) AS n FROM posts p WHERE p.author_id = 1',
    comment(2),
    comment(1),
  ],
  'a subquery in a condition': [
    'SELECT id FROM posts p WHERE id = 1 AND EXISTS (SELECT 1 FROM comments c WHERE c.post_id = p.id)',
    comment(2),
    'DELETE FROM comments WHERE id = 1',
  ],
  'a union': [
    'SELECT name FROM users WHERE id = 1 UNION SELECT title FROM posts WHERE id = 1',
    post(2),
    post(1),
  ],
  'a common table': [
    'WITH own AS (SELECT * FROM posts WHERE id = 1) SELECT title FROM own',
    post(2),
    post(1),
  ],
  'beside a view': [
    'SELECT u.name, h.title FROM users u, headlines h WHERE u.id = 1',
    user(2),
    post(2),
  ],
  'under a cascade': [
    'SELECT * FROM posts WHERE author_id = 1',
    'DELETE FROM users WHERE id = 2',
    'DELETE FROM users WHERE id = 1',
  ],
  "TypeORM's relations": [
    (db) =>
      db
        .getRepository('Post')
        .findOne({ where: { id: 1 }, relations: { author: true, tags: true } }),
    user(2),
    user(1),
  ],
  "TypeORM's page with its total": [
    (db) =>
      db
        .getRepository('Post')
        .findAndCount({ where: { author: { id: 1 } }, relations: { author: true }, take: 1 }),
    post(2),
    post(1),
  ],
};

export function exact({ start, dialect }: Harness) {
  async function byRow() {
    const app = await start({ track: 'rows' });
    const statements = [
      'CREATE TABLE members (id int NOT NULL PRIMARY KEY, nick varchar(20) UNIQUE, age int)',
      "INSERT INTO members VALUES (1, 'ada', 1), (2, 'alan', 1)",
      ...(dialect === 'sqlite' ? ['PRAGMA foreign_keys = ON'] : []),
    ];
    for (const sql of statements) await app.run(sql);
    return app;
  }

  it.each(Object.entries(SHAPES))('keeps a read %s', async (name, [query, keeps, voids]) => {
    const { db, reads, run, sql } = await byRow();
    const loadsAfter = async (write?: string) => {
      if (write) await run(write);
      await reads.of(name, () => (typeof query === 'string' ? sql(query) : query(db)));
      return reads.runs.length;
    };
    expect([await loadsAfter(), await loadsAfter(keeps), await loadsAfter(voids)]).toEqual([
      1, 1, 2,
    ]);
  });

  it('voids rows with their table, and a table with its rows', async () => {
    const { manager, name, run, reads } = await byRow();
    const cache = manager.getCache('plain');
    await cache.put('declared', 1, { dependsOn: 'teams' });
    await name();
    await run("UPDATE teams SET name = 'new' WHERE id = 2");
    expect([await cache.has('declared'), await name(), reads.runs.length]).toEqual([
      false,
      'team',
      1,
    ]);
    await manager.invalidate('teams');
    await name();
    expect(reads.runs).toHaveLength(2);
  });

  it('gives an outer entry the rows of an inner one', async () => {
    const { reads, name, rename, run } = await byRow();
    const outer = () => reads.of('outer', () => name());
    await name();
    await outer();
    await run("UPDATE teams SET name = 'new' WHERE id = 2");
    expect([await outer(), reads.runs.length]).toEqual(['team', 2]);
    await rename();
    expect(await outer()).toBe('new');
  });

  it('keeps 2,000 rows in an entry, and 1,000 in a write', async () => {
    const { run, voids } = await byRow();
    const members = (from: number, count: number) =>
      `INSERT INTO members VALUES ${Array.from({ length: count }, (_, n) => `(${from + n}, 'n${from + n}', 5)`).join()}`;
    await run(members(100, 2_000));
    expect(await voids(member(1), 'SELECT id, age FROM members WHERE id >= 100')).toBe(false);
    expect(await voids(members(5_000, 1_000), 'SELECT * FROM members WHERE id = 1')).toBe(false);
    expect(await voids(members(10_000, 11_000), 'SELECT * FROM members WHERE id = 2')).toBe(true);
  });

  if (dialect === 'sqlite') return;

  it('bypasses only the rows that an open transaction has written, and voids them at its commit', async () => {
    const { subject, run, name, read, reads } = await byRow();
    const other = () => read('SELECT name FROM teams WHERE id = 2');
    await Promise.all([name(), other()]);
    const connection = subject.connect!();
    for (const text of ['BEGIN', "UPDATE teams SET name = 'new' WHERE id = 1"])
      await run(text, connection);
    expect([await name(connection), await name()]).toEqual(['new', 'team']);
    await other();
    await run('COMMIT', connection);
    await connection.release();
    await other();
    expect([await name(), reads.runs.filter((key) => key.endsWith('2')).length]).toEqual([
      'new',
      1,
    ]);
  });
}
