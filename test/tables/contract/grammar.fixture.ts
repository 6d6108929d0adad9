/*
 * Statements of every kind in each database's manual that can change a table, and the ways in which a transaction
 * can begin and end. `#` stands for a number that no other statement has had. A statement that begins with `!`
 * keeps others from reading until its transaction ends. One that begins with `?` needs a connection of its own.
 */
import { isMySql } from '../../support/servers/mariadb.js';
import type { Dialect } from '../databases.js';

export interface Grammar {
  setup: string[];
  /** Each changes a table if it is sent alone. A list is sent statement by statement. */
  writes: (string | string[])[];
  /** What comes before a write, and what comes after it. */
  enclosures: [before: string[], after: string[]][];
  /** What is sent after a write in the callback of the ORM's `transaction()`, which then throws. */
  beforeThrow: string[][];
}

export const TABLES = ['a', 'child', 'b', 'fires', 'spare', 'of_a'];
export const FILL = ['child', 'fires', 'a', 'b', 'spare']
  .map((table) => `DELETE FROM ${table}`)
  .concat(
    ['a', 'child', 'fires', 'spare'].map((table) => `INSERT INTO ${table} VALUES (1, #), (2, 2)`),
    'DELETE FROM b',
    'INSERT INTO b VALUES (1, 0), (2, 0)',
  );

const TABLE_DDL = [
  'CREATE TABLE a (id int PRIMARY KEY, n int UNIQUE)',
  'CREATE TABLE child (id int PRIMARY KEY, n int, FOREIGN KEY (id) REFERENCES a (id) ON DELETE CASCADE ON UPDATE CASCADE)',
  'CREATE TABLE b (id int PRIMARY KEY, n int)',
  'CREATE TABLE fires (id int PRIMARY KEY, n int)',
  'CREATE VIEW of_a AS SELECT id, n FROM a',
];

const COMMON = [
  'INSERT INTO a VALUES (#, -#)',
  'INSERT INTO b (id, n) SELECT #, n FROM a WHERE id = 1',
  '/* ; */ UPDATE a SET n = # WHERE id = 1 -- , b',
  'UPDATE a SET id = # WHERE id = 1',
  'DELETE FROM a WHERE id IN (SELECT id FROM b)',
  'WITH one AS (SELECT 1 AS id) UPDATE b SET n = # WHERE id IN (SELECT id FROM one)',
  'UPDATE fires SET n = #',
  [
    '!ALTER TABLE b RENAME TO swap',
    'ALTER TABLE spare RENAME TO b',
    'ALTER TABLE swap RENAME TO spare',
    'ALTER TABLE b RENAME TO swap',
    'ALTER TABLE spare RENAME TO b',
    'ALTER TABLE swap RENAME TO spare',
    'UPDATE spare SET n = #',
  ],
];
const FAILS = 'INSERT INTO spare VALUES (7, 7), (2, 2)';
const ENCLOSURES: Grammar['enclosures'] = [
  [['BEGIN'], ['COMMIT']],
  [['BEGIN'], ['ROLLBACK']],
  [
    ['BEGIN', 'SAVEPOINT s'],
    ['RELEASE SAVEPOINT s', 'COMMIT'],
  ],
  [
    ['BEGIN', 'SAVEPOINT s'],
    ['ROLLBACK TO s', 'UPDATE spare SET n = #', 'COMMIT'],
  ],
  [['BEGIN'], ['SAVEPOINT s', FAILS, 'ROLLBACK TO SAVEPOINT s', 'COMMIT']],
  [['BEGIN'], [FAILS, 'COMMIT']],
  [['BEGIN'], ['BEGIN', 'ROLLBACK']],
];
const CHAINS: Grammar['enclosures'] = [
  [['START TRANSACTION'], ['COMMIT AND CHAIN', 'UPDATE spare SET n = #', 'ROLLBACK WORK']],
  [['START TRANSACTION READ WRITE', 'ROLLBACK AND CHAIN'], ['COMMIT AND NO CHAIN']],
  [['UPDATE spare SET n = #; BEGIN'], ['COMMIT']],
  [['BEGIN', 'ROLLBACK; UPDATE spare SET n = #'], []],
  [['BEGIN'], [`COMMIT; ${FAILS}`, 'ROLLBACK']],
];

const routine = (head: string, body: string) =>
  `CREATE ${head} LANGUAGE plpgsql AS $$ DECLARE r record; BEGIN ${body} END $$`;

const postgres: Grammar = {
  setup: [
    ...TABLE_DDL,
    'CREATE TABLE spare (id int PRIMARY KEY, n int)',
    routine(
      'FUNCTION bump(v int) RETURNS int',
      'FOR r IN UPDATE b SET n = v RETURNING id LOOP NULL; END LOOP; RETURN v;',
    ),
    routine('FUNCTION dynamic(v int) RETURNS int', "EXECUTE 'UPDATE b SET n = ' || v; RETURN v;"),
    routine('FUNCTION fire() RETURNS trigger', 'PERFORM bump(NEW.n); RETURN NEW;'),
    routine('FUNCTION of_row(a) RETURNS int', 'RETURN bump($1.n);'),
    routine('FUNCTION plus(int, int) RETURNS int', 'RETURN bump($2);'),
    routine('PROCEDURE tidy(v int)', 'UPDATE b SET n = v;'),
    'CREATE FUNCTION plain(v int) RETURNS int LANGUAGE sql AS $$ DELETE FROM b RETURNING id $$',
    'CREATE FUNCTION atomic(v int) RETURNS int BEGIN ATOMIC UPDATE b SET n = v; SELECT 1; END',
    'CREATE CONSTRAINT TRIGGER fire AFTER UPDATE ON fires INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION fire()',
    'CREATE TABLE ruled (n int)',
    'CREATE RULE ruled AS ON INSERT TO ruled DO INSTEAD UPDATE b SET n = NEW.n',
    'CREATE TABLE defaulted (id int, n int DEFAULT bump(-1))',
    'CREATE VIEW bumping AS SELECT bump(-2)',
    'CREATE OPERATOR <+> (FUNCTION = plus, LEFTARG = int, RIGHTARG = int)',
    'CREATE AGGREGATE total(int) (SFUNC = plus, STYPE = int)',
    'CREATE VIEW operating AS SELECT 1 <+> -3 AS n',
    'CREATE VIEW instead AS SELECT 1 AS n',
    'CREATE TRIGGER instead INSTEAD OF INSERT ON instead FOR EACH ROW EXECUTE FUNCTION fire()',
    'CREATE TABLE heir () INHERITS (b)',
  ],
  writes: [
    ...COMMON,
    'INSERT INTO a VALUES (1, 0) ON CONFLICT (id) DO UPDATE SET id = #',
    'UPDATE ONLY public."a" AS x SET (id, n) = (#, -#) FROM b WHERE x.id = 1',
    'DELETE FROM of_a USING b WHERE of_a.id = b.id',
    'MERGE INTO a USING b ON a.id = b.id WHEN MATCHED THEN DELETE',
    'WITH gone AS (DELETE FROM b RETURNING id) SELECT id FROM gone',
    'WITH RECURSIVE t(id) AS (SELECT 1 UNION ALL SELECT id FROM t) CYCLE id SET seen USING path DELETE FROM b WHERE id IN (SELECT id FROM t)',
    'WITH RECURSIVE t(id) AS (SELECT 1 UNION ALL SELECT 2 FROM t WHERE id = 1) SEARCH DEPTH FIRST BY id SET place UPDATE b SET n = #',
    "SELECT E'\\'', $q$ ' $q$ FROM a WHERE bump(#) > 0",
    'EXPLAIN (ANALYZE, FORMAT JSON) UPDATE b SET n = #',
    'EXPLAIN ANALYZE VERBOSE DELETE FROM b',
    '!TRUNCATE a CASCADE',
    '!ALTER TABLE spare ALTER n TYPE int USING n + #',
    '!DO $$ BEGIN UPDATE b SET n = #; END $$',
    'CALL tidy(#)',
    'SELECT bump(#)',
    'SELECT * FROM public.bump(#)',
    'VALUES (dynamic(#))',
    'SELECT plain(#)',
    'SELECT atomic(#)',
    'SELECT a.of_row FROM a',
    'SELECT 1 <+> #',
    'SELECT total(#)',
    'TABLE bumping',
    'SELECT n FROM operating',
    'INSERT INTO ruled VALUES (#)',
    'INSERT INTO defaulted (id) VALUES (#)',
    'INSERT INTO instead VALUES (#)',
    'INSERT INTO heir VALUES (#, #)',
    "COPY (UPDATE b SET n = # RETURNING id) TO '/dev/null'",
    ['?PREPARE p# AS UPDATE b SET n = #', 'EXECUTE p#'],
    ['?PREPARE q# AS UPDATE b SET n = #', 'EXPLAIN ANALYZE EXECUTE q#'],
    ['?DECLARE c# CURSOR WITH HOLD FOR SELECT bump(#)', 'FETCH c#', 'CLOSE c#'],
    '?SELECT 1; UPDATE b SET n = #; SELECT 2',
    ['?CREATE TEMP TABLE t# AS SELECT bump(#)'],
  ],
  enclosures: [
    ...ENCLOSURES,
    ...CHAINS,
    [['BEGIN ISOLATION LEVEL SERIALIZABLE'], ['END']],
    [['BEGIN WORK'], ['ABORT']],
  ],
  beforeThrow: [[], ['COMMIT'], ['COMMIT AND CHAIN']],
};

const IMPLICIT_COMMITS = [
  'CREATE TABLE t# (id int)',
  'DROP TABLE IF EXISTS missing',
  'TRUNCATE scratch',
  'ALTER TABLE missing ADD n int',
  'ANALYZE TABLE scratch',
  'OPTIMIZE TABLE scratch',
  'CHECK TABLE scratch',
  'FLUSH STATUS',
  "SET PASSWORD = ''",
  'CALL commits()',
  'START TRANSACTION',
];

const mysql: Grammar = {
  setup: [
    ...TABLE_DDL,
    'CREATE TABLE spare (id int PRIMARY KEY, n int) ENGINE = MyISAM',
    'CREATE TABLE scratch (id int)',
    'CREATE FUNCTION bump(v int) RETURNS int BEGIN DECLARE i int DEFAULT 1; WHILE i > 0 DO UPDATE b SET n = v; SET i = 0; END WHILE; RETURN v; END',
    'CREATE PROCEDURE tidy(v int) REPLACE b VALUES (1, v)',
    'CREATE PROCEDURE commits() COMMIT',
    'CREATE PROCEDURE begins() START TRANSACTION',
    'CREATE TRIGGER fire AFTER UPDATE ON fires FOR EACH ROW CALL tidy(NEW.n)',
    'CREATE VIEW bumping AS SELECT bump(-2) AS n',
    'CREATE DATABASE other',
    'CREATE FUNCTION other.far(v int) RETURNS int RETURN blog.bump(v)',
  ],
  writes: [
    ...COMMON,
    'INSERT LOW_PRIORITY IGNORE b SET id = #, n = 1',
    'INSERT INTO a VALUES (1, 0) ON DUPLICATE KEY UPDATE id = #',
    'REPLACE a VALUES (#, 2)',
    'UPDATE a JOIN `blog`.`b` USING (id) SET b.n = #',
    'UPDATE IGNORE a, b SET b.n = # WHERE a.id = b.id',
    'UPDATE of_a SET n = # WHERE id = 1',
    'DELETE QUICK FROM a ORDER BY id LIMIT 1',
    'DELETE x FROM b x JOIN a USING (id)',
    'DELETE FROM b USING a JOIN b ON a.id = b.id',
    '/*!50000 UPDATE b */ SET n = # # , a',
    "SELECT 'it\\'s', bump(#)",
    'SELECT other.far(#)',
    'SELECT n FROM bumping',
    'DO bump(#)',
    'SET @n = bump(#)',
    'SELECT bump(#) INTO @n',
    'CALL tidy(#)',
    'UPDATE spare SET n = #',
    FAILS,
    '!TRUNCATE b',
    '!RENAME TABLE b TO swap, spare TO b, swap TO spare',
    ["?PREPARE p FROM 'UPDATE b SET n = #'", 'EXECUTE p'],
    '?SELECT 1; UPDATE b SET n = #; SELECT 2',
    [
      "?SET sql_mode = 'NO_BACKSLASH_ESCAPES'",
      "SELECT '\\', bump(#) -- '",
      'SET sql_mode = DEFAULT',
    ],
    ...(isMySql
      ? [
          'INSERT INTO b VALUES ROW(#, 1)',
          'INSERT INTO b VALUES (1, #) AS new ON DUPLICATE KEY UPDATE n = new.n',
        ]
      : [
          'SET STATEMENT max_statement_time = 9 FOR UPDATE b SET n = #',
          'SET STATEMENT max_statement_time = 9 FOR CALL tidy(#)',
          'ANALYZE FORMAT = JSON DELETE FROM b',
          'DELETE FROM b RETURNING id',
          "?EXECUTE IMMEDIATE 'UPDATE b SET n = #'",
          '?BEGIN NOT ATOMIC IF 1 THEN UPDATE b SET n = #; END IF; END',
          '?IF 0 THEN SELECT 1; START TRANSACTION; ELSE UPDATE b SET n = #; END IF',
        ]),
  ].filter((write) => isMySql || !String(write).startsWith('WITH')),
  enclosures: [
    ...ENCLOSURES,
    ...CHAINS,
    ...IMPLICIT_COMMITS.map((sql): [string[], string[]] => [
      ['BEGIN'],
      [sql, 'UPDATE a SET n = # WHERE id = 1', 'ROLLBACK'],
    ]),
    [['BEGIN'], ['!LOCK TABLES scratch WRITE', 'ROLLBACK', 'UNLOCK TABLES']],
    [['SET autocommit = 0'], ['COMMIT', 'UPDATE a SET n = # WHERE id = 1', 'SET autocommit = 1']],
    [['SET @@session.autocommit = OFF'], ['ROLLBACK', 'SET autocommit = ON']],
    [['CALL begins()'], ['COMMIT']],
    [["XA START 'x#'"], ["XA END 'x#'", "XA PREPARE 'x#'", "XA COMMIT 'x#'"]],
    [["XA START 'x#'"], ["XA END 'x#'", "XA ROLLBACK 'x#'"]],
  ],
  beforeThrow: [
    [],
    ['COMMIT'],
    ...IMPLICIT_COMMITS.map((sql) => [sql]),
    ['!LOCK TABLES scratch WRITE', 'UNLOCK TABLES'],
  ],
};

const sqlite: Grammar = {
  setup: [
    'PRAGMA foreign_keys = ON',
    ...TABLE_DDL.map((sql) => sql.replace('n int UNIQUE', 'n int UNIQUE ON CONFLICT REPLACE')),
    'CREATE TABLE spare (id int PRIMARY KEY, n int)',
    'CREATE TRIGGER fire AFTER UPDATE OF n ON fires WHEN NEW.n > 0 BEGIN SELECT CASE WHEN 0 THEN 1 END; REPLACE INTO b VALUES (1, NEW.n); END',
    'CREATE VIEW instead AS SELECT 1 AS n',
    'CREATE TRIGGER "begin" INSTEAD OF INSERT ON instead BEGIN INSERT INTO a VALUES (NEW.n, NEW.n); END',
    'CREATE TABLE watched (n int)',
    'CREATE TEMP TRIGGER watch AFTER INSERT ON watched BEGIN DELETE FROM child; END',
  ],
  writes: [
    ...COMMON.filter((write) => typeof write === 'string'),
    'INSERT INTO a VALUES (#, 2)',
    'INSERT OR REPLACE INTO [a] VALUES (#, 2)',
    'REPLACE INTO main.b VALUES (1, #)',
    'INSERT INTO a VALUES (1, 0) ON CONFLICT (id) DO UPDATE SET id = #',
    'INSERT OR FAIL INTO b VALUES (#, 1), (1, 1)',
    "UPDATE OR IGNORE 'b' SET n = #",
    'UPDATE `b` SET n = # FROM a WHERE a.id = b.id',
    'WITH one AS (SELECT 1) REPLACE INTO b VALUES (1, #)',
    'DELETE FROM b RETURNING id',
    'INSERT INTO instead VALUES (#)',
    'INSERT INTO watched VALUES (#)',
    ['DROP TABLE spare', 'CREATE TABLE spare (id int PRIMARY KEY, n int)'],
    [
      'CREATE TRIGGER t# AFTER DELETE ON spare BEGIN UPDATE b SET n = #; END',
      'DELETE FROM spare',
      'DROP TRIGGER t#',
    ],
  ],
  enclosures: [
    ...ENCLOSURES,
    [['BEGIN IMMEDIATE'], ['END TRANSACTION']],
    [['SAVEPOINT s'], ['RELEASE s']],
    [['SAVEPOINT s'], ['ROLLBACK TO s', 'RELEASE s']],
    [
      ['SAVEPOINT s', 'SAVEPOINT t'],
      ['RELEASE t', 'ROLLBACK'],
    ],
    [
      ['BEGIN'],
      [
        'INSERT OR ROLLBACK INTO child VALUES (9, 1), (9, 1)',
        'INSERT OR ROLLBACK INTO fires VALUES (9, 1), (9, 1)',
        'UPDATE b SET n = #',
        'ROLLBACK',
      ],
    ],
  ],
  beforeThrow: [[], ['COMMIT', 'BEGIN']],
};

export const GRAMMARS: Record<Dialect, Grammar> = { postgres, mysql, sqlite };
