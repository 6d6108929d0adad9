/*
 * Finds the tables and functions in SQL, with no grammar: it only follows the clause that it is in, for each
 * pair of brackets. It refuses nothing, and errs on the side of more. Every name counts as a read if a table
 * has it, and `INSERT`, `UPDATE` and `DELETE` count as writes wherever they stand, unless that place is known
 * to be harmless.
 */
import type { TableRef, Write } from './description.js';
import { type Dialect, words } from './dialects/dialect.js';
import type { SqlToken } from './sql-tokens.js';

export interface Scan {
  /** What stands where a table would. */
  readonly relations: TableRef[];
  /** Every name that could be a table's, in case such a place was missed. */
  readonly mentions: TableRef[];
  /** The names that a bracket follows, which may be functions. */
  readonly calls: TableRef[];
  readonly writes: Write[];
  /** The columns of `NEW` that a trigger may assign, with `*` for the whole row. */
  readonly assigned: string[];
  /** Its signs in a row, in which an operator can be looked for. */
  signs: string;
  /** Whether it gives rows, or may. */
  isQuery: boolean;
  /** Whether a write's table could not be told. */
  writesUnknown: boolean;
  /** Whether it makes a table, as `SELECT … INTO` does. */
  createsTable: boolean;
}

const UNKNOWN_TABLE: TableRef = { name: '' };
const BEGINS_QUERY = words('select with values');
const ENDS_TABLE_LIST = words(
  'where group having order limit offset union intersect except returning window for values',
);
/** After one of these, a word such as `update` is a column's name. */
const BEFORE_COLUMN = words('select distinct as where and or not by');
const BEFORE_STATEMENT = words('begin atomic then else loop repeat do for analyze json');
/** `FOR UPDATE` before one of these takes a lock. Before a table it is a write, as in `SET STATEMENT`. */
const AFTER_LOCK = words('of nowait skip wait limit offset fetch for into loop do union');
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

/** In a routine's `body`, `INTO` fills variables. */
export function scan(tokens: readonly SqlToken[], dialect: Dialect, isBody = false): Scan {
  return new Scanner(tokens, dialect, isBody).run();
}

class Scanner {
  private readonly found: Scan = {
    relations: [],
    mentions: [],
    calls: [],
    writes: [],
    assigned: [],
    signs: '',
    isQuery: false,
    writesUnknown: false,
    createsTable: false,
  };
  private readonly outer: Frame[] = [];
  private frame: Frame = {};
  private readonly commonTables = new Set<string>();
  private at = 0;
  /** Whether a write has begun, and its table has not come. */
  private lacksTarget = false;
  private isInMerge = false;
  private isInValues = false;

  constructor(
    private readonly tokens: readonly SqlToken[],
    private readonly dialect: Dialect,
    private readonly isBody: boolean,
  ) {}

  run(): Scan {
    const { tokens, found } = this;
    for (; this.at < tokens.length; this.at++) {
      const { kind, text } = tokens[this.at];
      if (kind === 'sign' || kind === 'value') this.sign(kind === 'sign' ? text : '?');
      else if (
        kind === 'name' ||
        this.isSign(-1, '.') ||
        this.isSign(1, '.') ||
        !this.keyword(text)
      )
        this.name();
    }
    const relations = found.relations.filter(
      ({ schema, name }) => schema !== undefined || !this.commonTables.has(name.toLowerCase()),
    );
    return { ...found, relations, writesUnknown: found.writesUnknown || this.lacksTarget };
  }

  private sign(text: string): void {
    const { frame, outer, found } = this;
    const { expectsTable, action, writesAll, clause, columns } = frame;
    found.signs += text;
    frame.expectsTable = text === ',' && clause === 'tables';
    if (text === '(' || text === '[') {
      outer.push(frame);
      // `SET (a, b) = …` names columns too.
      this.frame = expectsTable
        ? { clause: 'tables', expectsTable, action, writesAll }
        : clause === 'set'
          ? { clause, columns }
          : {};
    } else if (text === ')' || text === ']') this.frame = outer.pop() ?? frame;
    else if (text === ';')
      [this.frame, outer.length, this.isInMerge, this.isInValues] = [{}, 0, false, false];
    else if (expectsTable) {
      // A client may put a table's name in the place of a parameter, and SQLite takes a string for one.
      found.relations.push(UNKNOWN_TABLE);
      found.writesUnknown ||= action !== undefined && (writesAll === true || !frame.hasTarget);
    } else if (
      text === '?' &&
      clause === 'set' &&
      !this.isSign(-1, '=') &&
      (this.word(-1) === 'set' || this.word(-1) === 'update' || this.isSign(1, '='))
    ) {
      found.writes.push(
        ...found.writes
          .filter(({ updates }) => updates === columns)
          .map((write) => ({ ...write, updates: 'all' as const })),
      );
      frame.columns = undefined;
    }
  }

  /** Says whether the word is one that it knows. */
  private keyword(word: string): boolean {
    const { frame, found } = this;
    if (frame.expectsTable && !BEGINS_QUERY.has(word)) return this.modifier(word);
    if (this.write(word)) return true;
    if (this.word(-1) === 'as' && !BEGINS_QUERY.has(word) && word !== 'table') return false;
    found.isQuery ||= word === 'select' || word === 'values' || word === 'table';
    this.isInValues = word === 'values' || (this.isInValues && word !== 'into');
    if (word === 'select') this.frame = { isQuery: true };
    else if (word === 'with' && !frame.isQuery && this.namesCommonTable())
      this.frame = { clause: 'with' };
    else if (word === 'recursive') return true;
    else if (word === 'set' && frame.action) frame.clause = 'set';
    else if (word === 'from' && frame.isQuery && !this.endsDistinctTest()) this.expectTables();
    else if (word === 'using' && frame.action && !this.isSign(1, '(')) this.expectTables();
    else if (word === 'join' || word === 'straight_join') this.expectTables();
    else if (word === 'apply' && ['cross', 'outer'].includes(this.word(-1))) this.expectTables();
    else if (word === 'table' && !this.word(-1).startsWith('@')) this.expectTables();
    else if (word === 'into') {
      found.createsTable ||= !this.isBody && !this.isSign(1, '@') && !this.word(1).startsWith('@');
      frame.clause = undefined;
    } else if (
      frame.clause === 'set'
        ? word === 'where' || word === 'returning'
        : ENDS_TABLE_LIST.has(word) || (word === 'output' && frame.hasTarget)
    ) {
      frame.clause = undefined;
      frame.expectsTable = false;
    } else return false;
    return true;
  }

  /** Whether this `WITH` is not that of `WITH TIME ZONE` or the like. */
  private namesCommonTable(): boolean {
    return (
      this.word(1) === 'recursive' ||
      (this.isName(1) && (this.word(2) === 'as' || this.isSign(2, '(')))
    );
  }

  private modifier(word: string): boolean {
    // SQLite has `INSERT OR REPLACE` and the like.
    if (word === 'or' && this.word(1) === 'replace')
      this.frame.action = { deletes: true, updates: 'all' };
    if (word === 'or') this.at++;
    if (word === 'tables' && this.word(-1) !== 'lock') return false;
    return ['or', 'into', 'table'].includes(word) || this.dialect.modifiers?.has(word) === true;
  }

  /** Begins a write if the word does, and says whether the word is dealt with. */
  private write(word: string): boolean {
    const joins = this.dialect.writesJoinedTables === true;
    const next = this.word(1);
    switch (word) {
      case 'insert':
        return (
          !this.isSign(1, '(') && this.mayBeginWrite() && this.expectTarget({ updates: new Set() })
        );
      case 'update':
        return (
          this.isNoWrite() ||
          (this.mayBeginWrite() && this.expectTarget({ updates: new Set() }, joins))
        );
      case 'delete':
        if (!this.mayBeginWrite()) return false;
        if (next === 'from') this.at++;
        return this.expectTarget({ deletes: true }, joins || next !== 'from');
      case 'merge':
      case 'replace':
      case 'upsert':
        if (next !== 'into' && !this.beginsStatement()) return false;
        this.isInMerge = word === 'merge';
        return this.expectTarget({ deletes: true, updates: 'all' });
      case 'truncate':
      case 'lock':
        if ((next !== 'table' && !this.beginsStatement()) || next === 'in') return false;
        return this.expectTarget({ truncates: word === 'truncate' }, true);
      case 'refresh':
        if (next !== 'materialized') return false;
        this.at += this.word(3) === 'concurrently' ? 3 : 2;
        return this.expectTarget({});
      default:
        return false;
    }
  }

  /** Whether this `UPDATE` is a lock, or the second half of an upsert. */
  private isNoWrite(): boolean {
    const [before, next] = [this.word(-1), this.word(1)];
    if (
      (this.word(-2) === 'duplicate' && before === 'key') ||
      (before === 'do' && next === 'set')
    ) {
      // The `INSERT` may be several frames back by now.
      const columns = this.found.writes.at(-1)?.updates;
      this.frame = {
        clause: 'set',
        columns: columns instanceof Set ? (columns as Set<string>) : undefined,
      };
      return true;
    }
    return before === 'key' || (before === 'for' && (!this.isName(1) || AFTER_LOCK.has(next)));
  }

  private mayBeginWrite(): boolean {
    const before = this.tokens[this.at - 1] as SqlToken | undefined;
    if (before === undefined || this.isSign(-1, ';')) return true;
    if (this.isInMerge && this.word(-1) === 'then') return false;
    if (before.kind === 'sign' ? !'()*'.includes(before.text) : BEFORE_COLUMN.has(this.word(-1)))
      return false;
    return (
      this.at + 1 < this.tokens.length &&
      (this.tokens[this.at + 1].kind !== 'sign' || this.isSign(1, '('))
    );
  }

  /** For the words that are not reserved, and so may well be a column's or a function's name. */
  private beginsStatement(): boolean {
    if (this.at === 0 || this.isSign(-1, ';')) return !this.isSign(1, '(');
    const isMssqlMerge =
      this.dialect.statementStarts !== undefined &&
      this.word(0) === 'merge' &&
      this.word(1) !== 'join';
    return (
      this.isName(1) &&
      (isMssqlMerge ||
        (BEFORE_STATEMENT.has(this.word(-1)) && !['end', 'else', 'when'].includes(this.word(1))))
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
    this.found.isQuery = true;
    this.found.writesUnknown ||= this.lacksTarget;
    this.lacksTarget = true;
    return true;
  }

  private expectTables(): void {
    this.frame.clause = 'tables';
    this.frame.expectsTable = true;
  }

  private name(): void {
    const { frame, found, tokens } = this;
    const before = this.word(-1);
    const beginsItem = before === 'with' || before === 'recursive' || this.isSign(-1, ',');
    const isAlias = frame.clause === 'tables' && (before === 'as' || this.isSign(-1, ')'));
    const first = tokens[this.at].text;
    if (first.toLowerCase() === 'new') this.noteAssignment();
    const parts = [first];
    while (this.isSign(1, '.')) {
      // SQL Server may leave the schema out, as in `db..users`.
      if (this.isSign(2, '.')) [parts.length, this.at] = [0, this.at + 1];
      else if (this.isName(2)) parts.push(tokens[(this.at += 2)].text);
      else break;
    }
    const table = { schema: parts.at(-2), name: parts.at(-1) ?? first };
    const name = table.name.toLowerCase();
    const { expectsTable, action } = frame;
    const isTarget = expectsTable && action !== undefined && (frame.writesAll || !frame.hasTarget);
    frame.expectsTable = false;
    if (frame.clause === 'set') frame.columns?.add(name);
    if (frame.clause === 'with' && beginsItem) this.commonTables.add(name);
    else if (!isTarget && !isAlias && (this.isSign(1, '(') || before === 'call'))
      found.calls.push(table);
    if (!expectsTable) {
      if (before !== 'as') found.mentions.push(table);
      return;
    }
    frame.hasTarget = true;
    if (isTarget) this.lacksTarget = false;
    // SQL Server's variables and temporary tables begin with a sign.
    if (
      /^[@#]/.test(table.name) ||
      (!isTarget && NO_TABLES.test(table.name) && (this.isSign(1, '(') || table.name === 'dual'))
    )
      return;
    found.relations.push(table);
    found.mentions.push(table);
    if (isTarget) found.writes.push({ table, ...action });
  }

  /** A column of `NEW` counts as assigned unless it is plainly read: after an operator, or in a list of values. */
  private noteAssignment(): void {
    const before = this.token(-1);
    if (this.isInValues || (before?.kind === 'sign' && !'(,;'.includes(before.text))) return;
    if (this.isSign(1, '.')) this.found.assigned.push(this.token(2)?.text.toLowerCase() ?? '*');
    else if (
      this.isSign(1, ':') ||
      this.isSign(1, '=') ||
      ['into', 'strict'].includes(this.word(-1))
    )
      this.found.assigned.push('*');
  }

  /** Whether this `FROM` is that of `IS DISTINCT FROM`. */
  private endsDistinctTest(): boolean {
    return this.word(-1) === 'distinct' && ['is', 'not'].includes(this.word(-2));
  }

  private token(offset: number): SqlToken | undefined {
    const at = this.at + offset;
    return at >= 0 && at < this.tokens.length ? this.tokens[at] : undefined;
  }

  private word(offset: number): string {
    const token = this.token(offset);
    return token?.kind === 'word' ? token.text : '';
  }

  private isName(offset: number): boolean {
    const kind = this.token(offset)?.kind;
    return kind === 'word' || kind === 'name';
  }

  private isSign(offset: number, sign: string): boolean {
    const token = this.token(offset);
    return token?.kind === 'sign' && token.text === sign;
  }
}
