/*
 * All that one statement can read and write. It starts from the tables and functions that the statement names,
 * and follows views, policies, partitions, foreign keys, triggers, rules and routines until nothing is new.
 * Whatever cannot be followed reaches every table.
 */
import type { Code, TableRef, Write } from './description.js';
import type { Traits } from './dialects/dialect.js';
import { BUILT_IN } from './dialects/standard.js';
import { type Action, isPlainTable, type Schema, type Table } from './schema.js';
import type { ParsedStatement } from './statements.js';

/** What a statement does, with its tables as dependency names. */
export interface SqlStep extends Traits {
  readonly reads: readonly string[];
  readonly writes: readonly string[];
  readonly savepoint?: string;
  /** The names that it reaches through a view, a function, a trigger or the like, whose rows its text does not show. Left out if that may be any. */
  readonly indirect?: ReadonlySet<string>;
  /** Whether it may write any table. */
  readonly writesAll?: boolean;
  /** Whether some of its writes are seen at once, and outlast a rollback. */
  readonly writesAtOnce?: boolean;
  /** Whether it has changed nothing if the database says that it has changed no row. */
  readonly isCounted?: boolean;
}

export function stepOf(schema: Schema, statement: ParsedStatement): SqlStep {
  const { traits, scan, savepoint } = statement;
  const reach = new Reach(schema);
  reach.run(statement, 'statement');
  const isUnknown = (scan === undefined && traits.tables !== 'none') || scan?.createsTable === true;
  const step = {
    ...traits,
    ...reach.result(
      scan?.isQuery === true,
      traits.countsRows === true && scan?.writes.length === 1,
    ),
    savepoint,
  };
  if (!isUnknown) return step;
  return {
    ...step,
    tables: 'unknown',
    changesSchema: traits.changesSchema || scan?.createsTable,
    mayCommit: traits.mayCommit || schema.dialect.commitsImplicitly,
  };
}

/** The step of an ORM's operation, whose tables the ORM has told. */
export function stepOfTables(
  schema: Schema,
  reads: readonly TableRef[],
  writes: readonly Write[],
): SqlStep {
  const scan = {
    relations: [...reads],
    mentions: [...reads],
    calls: [],
    assigned: [],
    signs: '',
    writes: [...writes],
    isQuery: true,
    writesUnknown: false,
    createsTable: false,
  };
  return stepOf(schema, { traits: { tables: 'scanned', countsRows: true }, scan });
}

/** Code that is `read-only` is taken at its word where it cannot be followed. */
type CodeOrigin = 'statement' | 'read-only' | 'code';

class Reach {
  private readonly read = new Set<Table>();
  private readonly written = new Map<Table, Set<string>>();
  private readonly indirect = new Set<string>();
  /** Tables that this process does not know, though another may. */
  private readonly strangers: string[] = [];
  private readonly visited = new Set<ParsedStatement>();
  /** Work is queued, since a chain of keys may be longer than the stack is deep. */
  private readonly queue: (() => void)[] = [];
  private traits: Traits = {};
  private readsAll = false;
  private writesAll = false;
  /** Whether anything but the statement's own writes, and their cascades, may change rows. */
  private setsOff = false;

  constructor(private readonly schema: Schema) {}

  run({ traits, scan }: ParsedStatement, origin: CodeOrigin): void {
    const { schema } = this;
    const { sideEffect, setsLocally, changesPath, readsUnsafely } = traits;
    for (const [name, value] of Object.entries({
      sideEffect,
      setsLocally,
      changesPath,
      readsUnsafely,
    }))
      if (value) this.traits = { [name]: value, ...this.traits };
    this.readsAll ||= traits.readsAll === true;
    if (scan === undefined ? traits.tables !== 'none' : scan.writesUnknown || scan.createsTable)
      this.reachAll(origin);
    if (scan === undefined) return;
    const inAnySchema = origin !== 'statement' || undefined;
    this.readsAll ||= scan.relations.some((relation) => schema.find(relation).length === 0);
    for (const mention of scan.mentions) {
      for (const table of schema.find(mention, inAnySchema))
        this.readTable(table, origin === 'statement');
      if (schema.dialect.callsByDot && mention.schema !== undefined)
        this.callRoutines(mention.name, 'by dot');
    }
    for (const call of scan.calls) this.call(call);
    for (const operator of schema.operators)
      if (scan.signs.includes(operator)) this.callRoutines(operator);
    for (const write of scan.writes) {
      const tables = schema.find(write.table, inAnySchema);
      if (tables.length === 0) this.strangers.push(...schema.spellingsOf(write.table));
      for (const table of tables) this.writeTable(table, write, origin === 'statement');
      this.setsOff ||= origin !== 'statement';
    }
  }

  result(isQuery: boolean, hasOneWrite: boolean): SqlStep {
    for (const work of this.queue) work();
    const { schema, read, written, strangers } = this;
    const writesAll = this.writesAll || strangers.length > 0;
    const tables = [...written.keys()];
    const ofTables = (): string[] => (tables.length > 0 ? schema.namesWritten(tables) : []);
    return {
      ...this.traits,
      indirect: this.readsAll || writesAll ? undefined : this.indirect,
      reads:
        this.readsAll || (isQuery && read.size === 0 && !this.traits.setsLocally)
          ? schema.everything
          : Array.from(read, ({ name }) => name),
      writes: writesAll ? [...new Set([...schema.everything, ...strangers])] : ofTables(),
      writesAll,
      writesAtOnce: writesAll
        ? schema.dialect.commitsImplicitly
        : tables.some(({ info }) => info.ignoresTransactions),
      isCounted: hasOneWrite && !writesAll && !this.setsOff,
    };
  }

  private reachAll(origin: CodeOrigin): void {
    this.readsAll = true;
    this.writesAll ||= origin !== 'read-only';
    if (origin === 'code') this.traits = { ...this.traits, changesPath: true };
  }

  private runCode(code: Code | undefined, origin: CodeOrigin): void {
    if (code === undefined) return;
    const parsed = this.schema.parse(code);
    if (parsed.scan === undefined || parsed.scan.writesUnknown) this.reachAll(origin);
    if (this.visited.has(parsed)) return;
    this.visited.add(parsed);
    this.queue.push(() => this.run(parsed, origin));
  }

  private call({ schema: qualifier, name }: TableRef): void {
    const { schemas } = this.schema;
    this.callRoutines(name);
    if (schemas.size === 0)
      this.readsAll ||= qualifier !== undefined || !BUILT_IN.has(name.toLowerCase());
    else if (qualifier !== undefined && !schemas.has(qualifier.toLowerCase()))
      this.reachAll('code');
  }

  private callRoutines(name: string, how?: 'by dot'): void {
    for (const { body, isReadOnly, takesRow } of this.schema.routinesOf(name))
      if (how === undefined || takesRow) this.runCode(body, isReadOnly ? 'read-only' : 'code');
  }

  private readTable(table: Table, isDirect: boolean): void {
    if (!isDirect) this.indirect.add(table.name);
    if (this.read.has(table)) return;
    this.read.add(table);
    this.runCode(table.info.sources, 'read-only');
    this.runCode(table.info.onRead, 'read-only');
  }

  private writeTable(table: Table, action: Action, isDirect = false): void {
    isDirect &&= isPlainTable(table);
    if (!isDirect) this.indirect.add(table.name);
    const { deletes, truncates, updates = [] } = action;
    const text = JSON.stringify([isDirect, deletes, truncates, updates === 'all' || [...updates]]);
    const done = this.written.get(table) ?? new Set();
    if (done.has(text)) return;
    this.written.set(table, done.add(text));
    this.queue.push(() => this.spread(table, this.withAssignments(table, action), isDirect));
  }

  private spread(table: Table, action: Action, isDirect: boolean): void {
    const { schema } = this;
    const { onWrite = [], sources } = table.info;
    const behind = schema.sourcesOf(table);
    this.writesAll ||= behind === undefined;
    this.setsOff ||= sources !== undefined;
    for (const code of onWrite) this.runCode(code, 'code');
    // A view may rename the columns.
    for (const source of behind ?? []) this.writeTable(source, { ...action, updates: 'all' });
    for (const child of table.children) this.writeTable(child, action);
    for (const [referrer, cascaded] of schema.cascade(table, action))
      this.writeTable(referrer, cascaded, isDirect);
  }

  /** A trigger may assign columns too. That matters where a foreign key refers to the column. */
  private withAssignments({ info: { onWrite = [] } }: Table, action: Action): Action {
    const { updates } = action;
    if (onWrite.length === 0 || updates === 'all' || !updates?.size) return action;
    const columns = new Set(updates);
    const codes = new Set(onWrite);
    for (const code of codes) {
      const { scan } = this.schema.parse(code);
      for (const column of scan?.assigned ?? []) columns.add(column);
      for (const { name } of scan?.calls ?? [])
        for (const { body } of this.schema.routinesOf(name)) codes.add(body);
    }
    return { ...action, updates: columns.has('*') ? 'all' : columns };
  }
}
