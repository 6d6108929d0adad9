/* Valid SQL that is easy to misread. After the write, each read has to give what the database gives. */
import type { Harness } from '../tables/contract/harness.js';

const SCHEMA = [
  'CREATE TABLE a (id integer PRIMARY KEY, bid int, v int)',
  'CREATE TABLE b (id integer PRIMARY KEY, v int)',
  'CREATE TABLE c (id integer PRIMARY KEY, bid int, v int)',
  'CREATE INDEX c_bid ON c (bid)',
  'INSERT INTO a VALUES (1, 1, 0), (2, 2, 0)',
  'INSERT INTO b VALUES (1, 10), (2, 20), (3, 30)',
  'INSERT INTO c VALUES (1, 2, 0)',
];
const INSERT = 'INSERT INTO c VALUES (2, 1, 1)';
const UPDATE = 'UPDATE b SET v = 99 WHERE id = 1';
const derived = (on: string) =>
  `SELECT a.id, x.id AS xid FROM a LEFT JOIN (SELECT b.id, c.v FROM b LEFT JOIN c ON c.bid = b.id) x ON ${on} WHERE a.id = 1`;
const withColumn = (name: string) => [
  `CREATE TABLE o (id integer PRIMARY KEY, k int, \`${name}\` int)`,
  'CREATE INDEX o_k ON o (k)',
  'INSERT INTO o VALUES (1, 1, 1)',
];
const NAMESAKE = [
  'CREATE SCHEMA st',
  'CREATE TABLE st.b (id integer PRIMARY KEY, v int)',
  'INSERT INTO st.b VALUES (7, 10)',
];

const CASES: Record<string, { read: string; write: string; on?: RegExp; setUp?: string[] }> = {
  'a derived table that its ON filters': {
    read: derived('x.id = a.bid AND x.v = 1'),
    write: INSERT,
  },
  'a derived table that is joined by an added column': {
    read: derived('x.v = a.id'),
    write: INSERT,
  },
  'a lateral table that its ON filters': {
    read: 'SELECT a.id, x.id AS xid FROM a LEFT JOIN LATERAL (SELECT b.id, EXISTS (SELECT 1 FROM c WHERE c.bid = b.id) AS has FROM b WHERE b.id = a.bid) x ON x.has WHERE a.id = 1',
    write: INSERT,
    on: /postgres/,
  },
  'a star that is ordered by number': {
    read: 'SELECT x.id FROM (SELECT * FROM b ORDER BY 2 LIMIT 1) x WHERE x.id > 0',
    write: 'UPDATE b SET v = 0 WHERE id = 3',
  },
  'a distinct star': {
    read: 'SELECT x.k, count(*) AS n FROM (SELECT DISTINCT * FROM l) x GROUP BY x.k',
    write: 'UPDATE l SET v = 1',
    setUp: ['CREATE TABLE l (k int, v int)', 'INSERT INTO l VALUES (1, 1), (1, 2)'],
  },
  ONLY: {
    read: 'SELECT a.id, b.v FROM a JOIN ONLY b ON b.id = a.bid WHERE a.id = 1',
    write: UPDATE,
    on: /postgres/,
  },
  'ONLY with brackets': {
    read: 'SELECT a.id, x.v FROM a, ONLY (b) x ORDER BY 1, 2',
    write: UPDATE,
    on: /postgres/,
  },
  'a column named offset': {
    read: 'SELECT offset FROM o WHERE k = 1',
    write: 'UPDATE o SET offset = 9 WHERE id = 1',
    on: /sqlite/,
    setUp: withColumn('offset'),
  },
  'a column named window': {
    read: 'SELECT id FROM o WHERE k = 1 AND window > 0 OR k = 2',
    write: 'INSERT INTO o VALUES (2, 2, 0)',
    on: /sqlite|mysql/,
    setUp: withColumn('window'),
  },
  'a column named end': {
    read: 'SELECT id FROM o WHERE CASE WHEN end > 0 AND k = 1 AND id > 0 THEN 0 ELSE 1 END',
    write: 'INSERT INTO o VALUES (2, 2, 0)',
    on: /sqlite|mysql/,
    setUp: withColumn('end'),
  },
  'a column named full': {
    read: 'SELECT count(*) AS n FROM a JOIN o ON o.k = a.id AND full JOIN b ON b.id = 1',
    write: 'UPDATE o SET full = 0 WHERE id = 1',
    on: /sqlite/,
    setUp: withColumn('full'),
  },
  'an alias without AS in a condition': {
    read: 'SELECT id, v w FROM b WHERE w > 25',
    write: UPDATE,
    on: /sqlite/,
  },
  'a string as an alias': {
    read: "SELECT id, v, bid 'id' FROM c",
    write: 'UPDATE c SET v = 5 WHERE id = 1',
    on: /sqlite|mysql/,
  },
  'an update from a namesake': {
    read: 'SELECT * FROM public.b WHERE id = 1',
    write: 'UPDATE public.b SET v = 99 FROM st.b WHERE st.b.id = 7 AND public.b.v = st.b.v',
    on: /postgres/,
    setUp: NAMESAKE,
  },
  'a namesake in a subquery': {
    read: 'SELECT (SELECT count(*) FROM st."b" WHERE public."b".id = 1) AS n FROM public."b" WHERE id = 1',
    write: 'INSERT INTO st.b VALUES (8, 0)',
    on: /postgres/,
    setUp: NAMESAKE,
  },
  'a key of two columns that is set to null': {
    read: 'SELECT count(*) AS n FROM q WHERE y = 1',
    write: 'UPDATE p SET x = 2 WHERE x = 1',
    setUp: [
      'CREATE TABLE p (x int, y int, PRIMARY KEY (x, y))',
      'CREATE TABLE q (id integer PRIMARY KEY, x int, y int, FOREIGN KEY (x, y) REFERENCES p (x, y) ON UPDATE SET NULL)',
      'INSERT INTO p VALUES (1, 1)',
      'INSERT INTO q VALUES (1, 1, 1)',
    ],
  },
  'an ON that cannot see a later table': {
    read: 'SELECT (SELECT count(*) FROM b JOIN b b2 ON bid = 1 JOIN c ON c.v = 0) AS n FROM a WHERE a.id = 1',
    write: 'INSERT INTO c VALUES (2, 3, 0)',
    on: /postgres|mysql/,
  },
  'an ON that cannot see past a comma': {
    read: 'SELECT (SELECT count(*) FROM c, b JOIN b b2 ON bid = 1) AS n FROM a WHERE a.id = 1',
    write: 'INSERT INTO c VALUES (2, 3, 0)',
    on: /postgres|mysql/,
  },
  'a lateral table with an outer alias': {
    read: 'SELECT (SELECT count(*) FROM LATERAL (SELECT c.v FROM c WHERE c.v = "t".v) "t") AS n FROM a "t" ORDER BY id',
    write: 'UPDATE a SET v = 5 WHERE id = 1',
    on: /postgres/,
  },
  'a quoted system column': {
    read: 'SELECT "xmin"::text AS version FROM c WHERE bid = 2',
    write: 'UPDATE c SET v = 5 WHERE id = 1',
    on: /postgres/,
  },
  'a full-text score': {
    read: "SELECT id, MATCH (t) AGAINST ('apple') AS score FROM d WHERE id = 1",
    write: "INSERT INTO d VALUES (3, 'plum cake')",
    on: /mysql/,
    setUp: [
      'CREATE TABLE d (id integer PRIMARY KEY, t text, FULLTEXT (t))',
      "INSERT INTO d VALUES (1, 'apple pie'), (2, 'pear tart')",
    ],
  },
};

export function unusual({ open, follow, dialect }: Harness) {
  const cases = Object.entries(CASES).filter(([, { on }]) => on?.test(dialect) ?? true);
  it.each(cases)('follows %s', async (_, { read, write, setUp = [] }) => {
    const subject = await open();
    const pragmas = dialect === 'sqlite' ? ['PRAGMA foreign_keys = ON'] : [];
    for (const text of [...pragmas, ...SCHEMA, ...setUp])
      await subject.work.query(subject.db, text);
    const app = await follow(subject, { track: 'rows' });
    const before = await app.read(read);
    await app.run(write);
    const after = await app.read(read);
    expect(after).toEqual(await app.sql(read));
    expect(after).not.toEqual(before);
  });
}
