/*
 * The rows that one statement reads or writes. Its text is planned once, when that is first needed, and the plan is then
 * applied to the parameters and the result of each run. Each table that the plan cannot vouch for counts as a whole: one that
 * is not plain, or that the statement also reaches through a view, a function or a trigger.
 */
import { types } from 'node:util';
import type { RowFacts } from '../../format/facts.js';
import { WriteSet } from '../../format/write-set.js';
import { type RowRead, TableFacts } from '../../tracking/row-rules.js';
import type { SqlStep } from '../reach.js';
import type { Schema } from '../schema.js';
import { exactTokensOf } from '../sql-tokens.js';
import { resolveValues, TokenReader, UNPROVEN } from './expressions.js';
import { DECIDES } from './query-scope.js';
import { type Mention, planRead, type ReadPlan } from './read-plan.js';
import { ResultRows } from './result-rows.js';
import { planWrite, type WritePlan } from './write-plan.js';
import { factsOfWrite } from './written-rows.js';

export interface RowsToRead {
  /** The names that count as a whole. */
  readonly whole: readonly string[];
  /** The tables that are read by row, with their signatures. */
  readonly tables: ReadonlyMap<string, number>;
  factsOf(rows: unknown): Map<string, RowFacts>;
}

export class StatementRows {
  /** It is `null` once the text has turned out to have no plan. */
  private plan?: (ReadPlan | WritePlan) | null;
  private questionMarks = 0;

  constructor(
    private readonly sql: string,
    private readonly schema: Schema,
    private readonly step: SqlStep,
  ) {}

  /** Gives nothing if the statement's tables all count as a whole. */
  toRead(given: unknown): RowsToRead | undefined {
    const { indirect, writes } = this.step;
    const plan = writes.length === 0 ? this.planned() : undefined;
    const parameters = this.parametersOf(given);
    if (!plan || !('mentions' in plan) || !parameters || !indirect) return undefined;
    const whole = new Set([...indirect, ...plan.whole]);
    const mentions = plan.mentions.filter(({ table }) => !whole.has(table.name));
    if (whole.size + mentions.length === 0) return undefined;
    return {
      whole: [...whole],
      tables: new Map(mentions.map(({ table }) => [table.name, table.signature])),
      factsOf(rows) {
        const result = ResultRows.of(rows);
        const found = new Map(mentions.map(({ table }) => [table.name, new TableFacts(table)]));
        for (const mention of mentions)
          found.get(mention.table.name)?.addRead(readOf(mention, parameters, result));
        return found;
      },
    };
  }

  /** Call it before the statement is sent, and its result with the rows that it has given, if any. */
  toWrite(given: unknown): (rows: unknown) => WriteSet {
    const { indirect, writes } = this.step;
    const plan = this.planned();
    const parameters = this.parametersOf(given);
    return (rows) => {
      const isPlanned = plan && 'writes' in plan && parameters && indirect;
      const facts = isPlanned
        ? factsOfWrite(plan, parameters, ResultRows.of(rows))
        : new Map<string, RowFacts>();
      const written = new WriteSet();
      for (const name of new Set([...writes, ...facts.keys()]))
        written.add(name, indirect?.has(name) ? undefined : facts.get(name));
      return written;
    };
  }

  private planned(): ReadPlan | WritePlan | null {
    if (this.plan !== undefined) return this.plan;
    const { sql, schema } = this;
    const { lexis } = schema.dialect;
    this.plan = null;
    const tokens = this.step.indirect && exactTokensOf(sql.replace(/;\s*$/, ''), lexis);
    // MySQL takes double quotes for a name or for a string, as its mode says.
    if (
      !tokens ||
      (lexis.backslashes === 'always' &&
        sql.includes('"') &&
        tokens.some(({ kind, text }) => kind === 'name' && sql.includes(`"${text}"`)))
    )
      return null;
    try {
      const reader = new TokenReader(tokens, schema.dialect);
      this.questionMarks = reader.questionMarks;
      this.plan = ['insert', 'update', 'delete'].includes(reader.text(0))
        ? planWrite(reader, schema)
        : planRead(reader, schema);
    } catch (error) {
      if (error !== UNPROVEN) throw error;
    }
    return this.plan;
  }

  /** A copy, since the caller may reuse its arrays. Gives nothing if the parameters may change the statement's shape. */
  private parametersOf(given: unknown): unknown[] | undefined {
    const parameters = Array.isArray(given)
      ? (given as unknown[]).map((each) =>
          Array.isArray(each) ? Array.from(each as unknown[]) : each,
        )
      : [];
    const { questionMarks } = this.schema.dialect;
    if (questionMarks && parameters.length !== this.questionMarks) return undefined;
    const isScalar = (value: unknown): boolean =>
      typeof value !== 'object' || value === null || types.isDate(value) || Buffer.isBuffer(value);
    return questionMarks && !parameters.every(isScalar) ? undefined : parameters;
  }
}

function readOf(
  { table, source, countsHiddenRows, completesRows }: Mention,
  parameters: readonly unknown[],
  result: ResultRows | undefined,
): RowRead {
  const valuesOf = (output: string | undefined): unknown[] | undefined =>
    output === undefined ? undefined : result?.valuesOf(output);
  // A null stands where an outer join has found no row, and no filter matches it.
  const present = (values: unknown[] | undefined): unknown[] | undefined =>
    values?.filter((value) => value !== null);
  const filters = Array.from(source.fixed).flatMap(([column, fixed]): [string, unknown[]][] => {
    const values = present(
      'refs' in fixed ? resolveValues(fixed.refs, parameters) : valuesOf(fixed.output),
    );
    return values ? [[column, values]] : [];
  });
  const ids =
    completesRows && table.id !== undefined ? valuesOf(source.outputs.get(table.id)) : undefined;
  if (table.id !== undefined && ids?.includes(null) === false) filters.push([table.id, ids]);
  return {
    filters,
    shown: (column) => present(valuesOf(source.outputs.get(column))),
    used: [...source.uses.keys()],
    deciding: [...source.uses].filter(([, use]) => use >= DECIDES).map(([column]) => column),
    countsHiddenRows,
  };
}
