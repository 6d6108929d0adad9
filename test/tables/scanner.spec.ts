import * as typeorm from 'typeorm';
import { Database } from '../../lib/sql/database.js';
import { type DialectName as Dialect } from '../../lib/sql/dialects/dialect.js';
import {
  defaultSchemaOf,
  describeEntities,
  dialectOf,
} from '../../lib/integrations/typeorm/entities.js';
import { unlessEndless } from '../support/blocking.js';
import { entitiesOf } from './blog.fixture.js';

const ALL = 'all';

function effectIn(settings: ConstructorParameters<typeof Database>[0], sql: string) {
  const database = new Database(settings, undefined as never);
  const { everything } = database.schema;
  const { reads, writes } = database.effectOf(sql);
  return [reads, writes].map((names) =>
    everything.every((name) => names.includes(name))
      ? ALL
      : names
          .filter((name) => name !== '*' && !(settings.dialect === 'mysql' && name.includes('.')))
          .sort()
          .join(' '),
  );
}

const TABLES = {
  tables: ['a', 'b', 'c', 'view', 'output', 'Odd "name'].map((name) => ({ name })),
  keys: [
    {
      from: { name: 'output' },
      columns: [],
      to: { name: 'view' },
      referenced: ['sku'],
      onUpdate: 'CASCADE',
    },
  ],
};

it.each<[Dialect, string, string, string]>([
  ['postgres', "SELECT 'b', $$ FROM c $$, E'\\' FROM b' /* c /* b */ c */ FROM a -- , b", 'a', ''],
  [
    'postgres',
    'SELECT x AS b, y.c FROM public.a y, "Odd ""name" FOR UPDATE OF y',
    'Odd "name a',
    '',
  ],
  [
    'postgres',
    'SELECT extract(day FROM at), ARRAY[1, 2] FROM a WHERE x IS DISTINCT FROM y',
    'a',
    '',
  ],
  [
    'postgres',
    'WITH RECURSIVE x(n) AS (TABLE a), y AS MATERIALIZED (SELECT 1) SELECT * FROM x, y, unnest($1)',
    'a',
    '',
  ],
  [
    'postgres',
    'SELECT * FROM (a JOIN b USING (id)) LEFT JOIN LATERAL (SELECT 1 FROM c) z ON true',
    'a b c',
    '',
  ],
  ['postgres', '(SELECT 1 FROM a) UNION (SELECT 1 FROM b)', 'a b', ''],
  ['postgres', 'SELECT * FROM a, unknown', ALL, ''],
  ['postgres', 'SELECT * FROM other.a', ALL, ''],
  ['postgres', 'SELECT now()', ALL, ''],
  [
    'postgres',
    'WITH x AS (UPDATE ONLY a SET n = 1 FROM c RETURNING *) INSERT INTO b (n) SELECT n FROM x',
    'a b c',
    'a b',
  ],
  [
    'postgres',
    'INSERT INTO a VALUES (replace(x, y, z)) ON CONFLICT (id) DO UPDATE SET n = 1',
    'a',
    'a',
  ],
  ['postgres', 'DELETE FROM a USING b, c', 'a b c', 'a'],
  [
    'postgres',
    'MERGE INTO a USING b ON true WHEN MATCHED THEN DELETE WHEN NOT MATCHED THEN INSERT VALUES (1)',
    'a b',
    'a',
  ],
  ['postgres', 'TRUNCATE TABLE a, ONLY b RESTART IDENTITY', 'a b', 'a b'],
  ['postgres', 'SELECT 1 FROM a; EXPLAIN ANALYZE DELETE FROM b', 'a b', 'b'],
  ['postgres', 'SELECT * INTO d FROM a', ALL, ALL],
  ['postgres', 'INSERT INTO unknown VALUES (1)', ALL, ALL],
  ['postgres', 'COPY a (id) FROM stdin WITH (FORMAT csv)', 'a', 'a'],
  ['postgres', 'COPY (SELECT * FROM a JOIN b USING (id)) TO STDOUT', 'a b', ''],
  ['postgres', 'COPY public.a TO STDOUT', 'a', ''],
  ['postgres', "COPY a FROM PROGRAM 'psql'", ALL, ALL],
  [
    'mysql',
    "LOAD DATA INFILE 'f' INTO TABLE a CHARACTER SET utf8 (@x) SET n = (SELECT 1 FROM b)",
    'a b',
    'a',
  ],
  ['postgres', 'UPDATE view SET n = CASE WHEN x THEN 1 END, "SKU" = 2', 'view', 'output view'],
  ['postgres', 'UPDATE view SET n = 1 WHERE sku = 2', 'view', 'view'],
  ['postgres', 'INSERT INTO output (id) SELECT (SELECT 1 FROM view)', 'output view', 'output'],
  ['postgres', 'SELECT id, update, delete FROM a', 'a', ''],
  ['postgres', 'REFRESH MATERIALIZED VIEW CONCURRENTLY a', 'a', 'a'],
  ['postgres', 'DELETE FROM', ALL, ALL],
  ['postgres', "SELECT 'never ends", ALL, ALL],
  ['postgres', 'SET LOCAL statement_timeout = 5; SAVEPOINT a', '', ''],
  ['sqlite', 'INSERT OR REPLACE INTO [a] SELECT * FROM `b`', 'a b', 'a'],
  ['mysql', "SELECT 'it\\'s b' FROM `a` # JOIN b", 'a', ''],
  ['mysql', 'UPDATE LOW_PRIORITY a JOIN b ON a.id = b.id SET b.n = 1', 'a b', 'a b'],
  ['mysql', 'DELETE b FROM a JOIN b', 'a b', 'a b'],
  ['mysql', 'REPLACE a VALUES (1)', 'a', 'a'],
  ['mysql', 'SELECT n INTO @n FROM a /*!50000 JOIN b */', 'a b', ''],
  ['mssql', 'SET NOCOUNT ON SELECT * FROM db..a WITH (NOLOCK) DELETE b', 'a b', 'b'],
  ['mssql', 'UPDATE TOP (1) a SET n = 1', ALL, ALL],
  ['mssql', 'SELECT 1 FROM a EXEC tidy', ALL, ALL],
])('%s: %s', (dialect, sql, reads, writes) => {
  expect(effectIn({ dialect, defaultSchema: 'public', models: () => TABLES }, sql)).toEqual([
    reads,
    writes,
  ]);
});

describe.each(['mysql', 'mssql'])('the SQL that TypeORM writes for %s', (type) => {
  // It never connects, so an empty object can stand for the driver's package.
  const db: any = new typeorm.DataSource({
    type,
    database: 'blog',
    driver: { format: String },
    entities: entitiesOf(typeorm, 'datetime'),
  } as any);
  beforeAll(() => db.buildMetadatas());
  const builder = () => db.createQueryBuilder();

  it.each<[string, () => any, string, string]>([
    [
      'a join',
      () =>
        builder()
          .select('p')
          .from('Post', 'p')
          .leftJoinAndSelect('p.tags', 't')
          .orderBy('p.id')
          .limit(5),
      '_PostToTag posts tags',
      '',
    ],
    ['a view', () => builder().select('h').from('Headline', 'h'), 'headlines posts', ''],
    [
      'a locked row',
      () => builder().select('t').from('Tag', 't').setLock('pessimistic_write'),
      'tags',
      '',
    ],
    [
      'an insert',
      () => builder().insert().into('Tag').values({ id: 1, name: 'x' }),
      'tags',
      'tags',
    ],
    [
      'an upsert',
      () => builder().insert().into('Team').values({ id: 1, name: 'x' }).orUpdate(['name'], ['id']),
      'teams',
      type === 'mssql' ? 'teams users' : 'teams',
    ],
    [
      'an update',
      () => builder().update('User').set({ name: 'x' }).where({ id: 1 }),
      'users',
      'users',
    ],
    [
      'a soft delete',
      () => builder().softDelete().from('Post').where({ id: 1 }),
      'posts',
      'headlines posts',
    ],
    [
      'a delete',
      () => builder().delete().from('User').where({ id: 1 }),
      'users',
      '_PostToTag comments headlines posts users',
    ],
  ])('%s', (_, query, reads, writes) => {
    const settings = {
      dialect: dialectOf(db),
      defaultSchema: defaultSchemaOf(db),
      models: () => describeEntities(db),
    };
    expect(effectIn(settings, query().getSql())).toEqual([reads, writes]);
  });

  if (type === 'mssql')
    it('an insert that gives its row back', () => {
      const sql =
        'DECLARE @OutputTable TABLE ("id" int);\n\nINSERT INTO "tags"("name") OUTPUT INSERTED."id" INTO @OutputTable VALUES (@0);\n\nSELECT * FROM @OutputTable';
      expect(
        effectIn(
          { dialect: 'mssql', defaultSchema: 'dbo', models: () => describeEntities(db) },
          sql,
        ),
      ).toEqual([ALL, 'tags']);
    });
});

it.each([
  '(',
  'a.',
  "'",
  '/*',
  '$a',
  'WITH a AS (',
  'UPDATE a SET n = 1, ',
  'DELETE FROM a;',
  '"',
  '- ',
])('scans a megabyte of %j', (part) => {
  // At this size, a scanner that is not linear would run for many minutes.
  const sql = `SELECT ${part.repeat(1e6 / part.length)}`;
  for (const dialect of ['postgres', 'mssql'] as const) {
    const options = { dialect, defaultSchema: 'public', models: () => TABLES };
    expect(unlessEndless(() => effectIn(options, sql))).toHaveLength(2);
  }
});
