import type { TableRef, Write } from './description.js';
import { type Dialect, type SqlToken, tokensOf } from './sql-tokens.js';

/*
 * Finds what SQL reads and writes, with no grammar: it only follows the clause that it is in, for each
 * pair of brackets. It refuses nothing. What it does not understand is taken to touch every table.
 */

export interface Scan {
  /** What stands where a table would. */
  readonly relations: TableRef[];
  /** Every other name that could be a table's, in case such a place was missed. */
  readonly mentions: TableRef[];
  /** The functions that it calls. */
  readonly calls: Set<string>;
  readonly writes: Write[];
  /** Whether it gives rows, or may. */
  reads: boolean;
  /** Whether it may write anything, as a `CALL` may. */
  isOpaque: boolean;
  changesSchema: boolean;
  /** Whether it changes which table a bare name stands for. */
  changesPath: boolean;
  commits: boolean;
  /** Whether a transaction is open after it, if it decides that. */
  leavesOpen?: boolean;
}

const words = (text: string): Set<string> => new Set(text.split(' '));
const QUERIES = words(
  'select with values table insert update delete replace merge upsert truncate refresh explain declare fetch',
);
const HARMLESS = words(
  'show set reset use pragma describe desc lock unlock listen unlisten notify analyze vacuum checkpoint close move ' +
    'deallocate discard savepoint save release',
);
const DDL = words('create alter drop rename do');
const TRANSACTION_WORDS = words(
  'transaction tran work isolation read deferred immediate exclusive not deferrable',
);
const ENDS_TABLE_LIST = words(
  'where group having order limit offset union intersect except returning window for values',
);
/** What may stand between a keyword and its table. Elsewhere, these could be the table's name. */
const MODIFIERS: Partial<Record<Dialect, Set<string>>> = {
  postgres: words('only lateral'),
  mysql: words('lateral low_priority high_priority delayed quick ignore'),
};
const BEGINS_QUERY = words('select with values');
/** Outside SQL Server, a statement begins only after one of these words, a bracket or a semicolon. */
const EXPLAINS = words('explain analyze analyse verbose plan');
/** After one of these, `UPDATE` or `DELETE` has no table of its own. */
const NO_TARGET_AFTER = words('for key do then on');
const NO_TABLES =
  /^(unnest|generate_(series|subscripts)|jsonb?_\w+|openjson|string_(split|to_table)|regexp_\w+|dual)$/;

/** The inside of one pair of brackets. */
interface Frame {
  clause?: 'with' | 'tables' | 'set';
  /** Whether `FROM` begins a list of tables here, unlike in `EXTRACT`. */
  isQuery?: boolean;
  expectsTable?: boolean;
  /** What is done to the tables that follow. */
  action?: Omit<Write, 'table'>;
  /** Whether more than one may be written, as in MySQL's `UPDATE a JOIN b`. */
  writesAll?: boolean;
  hasTarget?: boolean;
  /** Collects the names in a `SET`. */
  columns?: Set<string>;
}

export function scan(sql: string, dialect: Dialect): Scan {
  return new Scanner(tokensOf(sql, dialect), dialect).run();
}

class Scanner {
  private readonly found: Scan = {
    relations: [],
    mentions: [],
    calls: new Set(),
    writes: [],
    reads: false,
    isOpaque: false,
    changesSchema: false,
    changesPath: false,
    commits: false,
  };
  private readonly outer: Frame[] = [];
  private frame: Frame = {};
  private readonly commonTables = new Set<string>();
  private at = 0;
  /** Whether a write has begun, and its table has not come. */
  private lacksTarget = false;

  constructor(
    private readonly tokens: readonly SqlToken[],
    private readonly dialect: Dialect,
  ) {}

  run(): Scan {
    const { tokens, found } = this;
    for (let isFirst = true; this.at < tokens.length; this.at++) {
      const { kind, text } = tokens[this.at];
      if (kind === 'broken') found.isOpaque = found.reads = true;
      else if (kind === 'sign') this.sign(text);
      else if (isFirst && !this.begin()) this.skipStatement();
      else if (kind === 'literal') this.frame.expectsTable = false;
      else if (
        kind === 'name' ||
        this.isSign(-1, '.') ||
        this.isSign(1, '.') ||
        !this.keyword(text)
      )
        this.name();
      isFirst = kind === 'sign' && (text === ';' || isFirst);
    }
    const relations = found.relations.filter(
      ({ schema, name }) => schema !== undefined || !this.commonTables.has(name.toLowerCase()),
    );
    return { ...found, relations, isOpaque: found.isOpaque || this.lacksTarget };
  }

  /** Looks at the first word of a statement, and says whether the rest matters. */
  private begin(): boolean {
    const { found } = this;
    const [first, second, third] = [this.word(0), this.word(1), this.word(2)];
    const isAlone = this.tokens[this.at + 1] === undefined || this.isSign(1, ';');
    if (QUERIES.has(first)) return (found.reads = true);
    if ((first === 'begin' || first === 'start') && (isAlone || TRANSACTION_WORDS.has(second)))
      found.leavesOpen = true;
    else if (['commit', 'end', 'rollback', 'abort'].includes(first) && second !== 'prepared') {
      if (second === 'to' || third === 'to') return false;
      found.commits ||= first === 'commit' || first === 'end';
      found.leavesOpen = [third, this.word(3)].includes('chain') && ![third, second].includes('no');
    } else if (HARMLESS.has(first)) {
      found.changesPath ||=
        first === 'use' ||
        [second, third].some((word) => word === 'search_path' || word === 'schema');
    } else {
      found.isOpaque = found.reads = true;
      found.changesSchema ||= DDL.has(first);
    }
    // SQL Server needs no semicolon before the next statement.
    return this.dialect === 'mssql';
  }

  private skipStatement(): void {
    while (this.at + 1 < this.tokens.length && !this.isSign(1, ';')) this.at++;
  }

  private sign(text: string): void {
    const { frame, outer } = this;
    if (text === '(' || text === '[') {
      outer.push(frame);
      const { expectsTable, action, writesAll, clause, columns } = frame;
      // `SET (a, b) = …` names columns too.
      this.frame = expectsTable
        ? { clause: 'tables', expectsTable, action, writesAll }
        : clause === 'set'
          ? { clause, columns }
          : {};
      frame.expectsTable = false;
    } else if (text === ')' || text === ']') this.frame = outer.pop() ?? frame;
    else if (text === ',') frame.expectsTable = frame.clause === 'tables';
    else if (text === ';') [this.frame, outer.length] = [{}, 0];
    else if (text === '@') frame.expectsTable = false;
  }

  /** Says whether the word is one that it knows. */
  private keyword(word: string): boolean {
    const { frame, dialect } = this;
    const isMssql = dialect === 'mssql';
    if (frame.expectsTable && !BEGINS_QUERY.has(word)) return this.modifier(word);
    if (this.word(-1) === 'as' && !QUERIES.has(word)) return false;
    if (this.writing(word)) return true;
    if (word === 'select') [this.frame, this.found.reads] = [{ isQuery: true }, true];
    else if (word === 'with' && !this.isSign(1, '(') && !frame.isQuery)
      this.frame = { clause: 'with' };
    else if (word === 'recursive') return true;
    else if (word === 'set' && frame.action) frame.clause = 'set';
    else if (word === 'from' && frame.isQuery && !this.endsDistinctTest()) this.expectTables();
    else if (word === 'using' && frame.action && !this.isSign(1, '(')) this.expectTables();
    else if (word === 'join' || word === 'straight_join' || (isMssql && word === 'apply'))
      this.expectTables();
    else if (word === 'table' && !this.word(-1).startsWith('@')) this.expectTables();
    else if (
      frame.clause === 'set'
        ? word === 'where'
        : ENDS_TABLE_LIST.has(word) || (isMssql && word === 'output')
    )
      Object.assign(frame, { clause: undefined, expectsTable: false });
    else return false;
    return true;
  }

  private modifier(word: string): boolean {
    // SQLite's `INSERT OR REPLACE` and the like.
    if (word === 'or' && this.word(1) === 'replace')
      this.frame.action = { deletes: true, updates: 'all' };
    if (word === 'or') this.at++;
    return ['or', 'into', 'table'].includes(word) || MODIFIERS[this.dialect]?.has(word) === true;
  }

  /** A write may begin inside brackets too, as in a `WITH`. */
  private writing(word: string): boolean {
    const { frame, found, dialect } = this;
    const before = this.word(-1);
    if (dialect === 'mssql' && (word === 'exec' || word === 'execute'))
      return (found.isOpaque = true);
    if (word === 'into') {
      // `SELECT … INTO` makes a table, unless it fills a variable.
      if (!this.isSign(1, '@') && !this.word(1).startsWith('@'))
        found.isOpaque = found.changesSchema = true;
      return true;
    }
    if (word === 'update' && NO_TARGET_AFTER.has(before)) {
      // An upsert. The `INSERT` may be several frames back by now.
      const last = found.writes.at(-1)?.updates;
      const isUpsert = before === 'do' || this.word(-2) === 'duplicate';
      if (isUpsert && last instanceof Set)
        this.frame = { clause: 'set', columns: last as Set<string> };
      return true;
    }
    const mayBegin =
      dialect === 'mssql'
        ? !NO_TARGET_AFTER.has(before)
        : this.at === 0 ||
          EXPLAINS.has(before) ||
          [';', '(', ')'].some((sign) => this.isSign(-1, sign));
    if (!mayBegin || (this.isSign(1, '(') && !(word === 'update' && dialect === 'mysql')))
      return false;
    if (word === 'insert') return this.expectTarget({ updates: new Set() });
    if (word === 'update')
      return this.expectTarget({ updates: new Set() }, dialect === 'mysql' || dialect === 'mssql');
    if (word === 'delete') {
      const isPlain = this.word(1) === 'from';
      if (isPlain) this.at++;
      return this.expectTarget({ deletes: true }, !isPlain || dialect === 'mysql');
    }
    if (word === 'truncate') return this.expectTarget({ truncates: true }, true);
    if (frame.isQuery && dialect !== 'mssql') return false;
    if (word === 'refresh') this.at += this.word(3) === 'concurrently' ? 3 : 2;
    if (word === 'refresh') return this.expectTarget({});
    return (
      ['replace', 'merge', 'upsert'].includes(word) &&
      this.expectTarget({ deletes: true, updates: 'all' })
    );
  }

  private expectTarget(action: Omit<Write, 'table'>, writesAll = false): true {
    const columns = action.updates instanceof Set ? (action.updates as Set<string>) : undefined;
    this.frame = {
      isQuery: true,
      clause: 'tables',
      expectsTable: true,
      action,
      writesAll,
      columns,
    };
    this.found.isOpaque ||= this.lacksTarget;
    this.lacksTarget = true;
    return true;
  }

  private expectTables(): void {
    Object.assign(this.frame, { clause: 'tables', expectsTable: true });
  }

  private name(): void {
    const { frame, found, tokens } = this;
    const before = this.word(-1);
    const follows = before === 'with' || before === 'recursive' || this.isSign(-1, ',');
    const first = tokens[this.at].text;
    const parts = [first];
    while (this.isSign(1, '.')) {
      // SQL Server may leave the schema out, as in `db..users`.
      if (this.isSign(2, '.')) [parts.length, this.at] = [0, this.at + 1];
      else if (['word', 'name'].includes(tokens[this.at + 2]?.kind))
        parts.push(tokens[(this.at += 2)].text);
      else break;
    }
    const table = { schema: parts.at(-2), name: parts.at(-1) ?? first };
    const name = table.name.toLowerCase();
    const { expectsTable, action } = frame;
    const isTarget = expectsTable && action !== undefined && (frame.writesAll || !frame.hasTarget);
    frame.expectsTable = false;
    if (frame.clause === 'set') frame.columns?.add(name);
    if (frame.clause === 'with' && follows) this.commonTables.add(name);
    // PostgreSQL also calls a function as `u.post_count`.
    if (this.isSign(1, '(') ? !isTarget : table.schema !== undefined && !expectsTable)
      found.calls.add(name);
    found.changesPath ||= table.name === 'set_config';
    if (!expectsTable) {
      if (before !== 'as') found.mentions.push(table);
      return;
    }
    frame.hasTarget = true;
    if (isTarget) this.lacksTarget = false;
    // A variable or a temporary table of SQL Server.
    if (
      /^[@#]/.test(table.name) ||
      (!isTarget && NO_TABLES.test(table.name) && (this.isSign(1, '(') || table.name === 'dual'))
    )
      return;
    found.relations.push(table);
    found.mentions.push(table);
    if (isTarget) found.writes.push({ table, ...action });
  }

  /** `IS DISTINCT FROM`. */
  private endsDistinctTest(): boolean {
    return this.word(-1) === 'distinct' && ['is', 'not'].includes(this.word(-2));
  }

  private word(offset: number): string {
    const token = this.tokens[this.at + offset] as SqlToken | undefined;
    return token?.kind === 'word' ? token.text : '';
  }

  private isSign(offset: number, sign: string): boolean {
    const token = this.tokens[this.at + offset] as SqlToken | undefined;
    return token?.kind === 'sign' && token.text === sign;
  }
}
