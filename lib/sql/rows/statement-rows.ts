/*
 * The rows that one statement reads or writes. Its text is planned once, when that is first needed, and the plan is then
 * applied to the parameters and the result of each run. Each table that the plan cannot vouch for counts as a whole: one that
 * is not plain, or that the statement also reaches through a view, a function or a trigger.
 */
import { types } from 'node:util';
import type { WriteSet } from '../../format/write-set.js';
import type { ColumnValues, RowRead } from '../../tracking/row-rules.js';
import type { SqlStep } from '../reach.js';
import type { Schema } from '../schema.js';
import { exactTokensOf, isLiteral } from '../sql-tokens.js';
import { type BoundValues, resolveValues, TokenReader, UNPROVEN } from './expressions.js';
import { DECIDES } from './query-scope.js';
import { type Mention, planRead, type ReadPlan } from './read-plan.js';
import { type ResultColumn, ResultRows, type StatementResult } from './result-rows.js';
import { type RowAnalysis, rowsToRead, type RowsToRead } from './row-analysis.js';
import { type PlannedValues, planWrite, type WritePlan } from './write-plan.js';
import { type TableWrite, writtenRows } from './written-rows.js';

export class StatementRows implements RowAnalysis {
  /** It is `null` once the text has turned out to have no plan. */
  private plan?: (ReadPlan | WritePlan) | null;
  private questionMarks = 0;
  private literals: readonly string[] = [];

  constructor(
    private readonly sql: string,
    private readonly schema: Schema,
    private readonly step: SqlStep,
  ) {}

  /** For a statement of the same shape. */
  withLiterals(literals: readonly string[]): RowAnalysis {
    return {
      toRead: (given) => this.toRead(given, literals),
      toWrite: (given) => this.toWrite(given, literals),
    };
  }

  toRead(given: unknown, literals?: readonly string[]): RowsToRead | undefined {
    const plan = this.step.writes.length === 0 ? this.planned() : undefined;
    const bound = this.bind(given, literals);
    if (!plan || !('mentions' in plan) || !bound) return undefined;
    const { mentions, whole } = plan;
    return rowsToRead(
      this.step,
      mentions.map(({ table }) => table),
      whole,
      (result) => {
        const rows = ResultRows.of(result);
        return mentions.map((mention) => [mention.table, readOf(mention, bound, rows)] as const);
      },
    );
  }

  toWrite(given: unknown, literals?: readonly string[]): (result: StatementResult) => WriteSet {
    const plan = this.planned();
    const bound = this.bind(given, literals);
    return (result) =>
      writtenRows(
        this.step,
        plan && 'writes' in plan && bound ? writesOf(plan, bound, ResultRows.of(result)) : [],
      );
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
      this.literals = tokens.filter(isLiteral).map(({ text }) => text);
      this.plan = ['insert', 'update', 'delete'].includes(reader.text(0))
        ? planWrite(reader, schema)
        : planRead(reader, schema);
    } catch (error) {
      if (error !== UNPROVEN) throw error;
    }
    return this.plan;
  }

  /** A copy, since the caller may reuse its arrays. Gives nothing if the parameters may change the statement's shape. */
  private bind(given: unknown, literals = this.literals): BoundValues | undefined {
    const parameters = Array.isArray(given)
      ? (given as unknown[]).map((each) =>
          Array.isArray(each) ? Array.from(each as unknown[]) : each,
        )
      : [];
    const { questionMarks } = this.schema.dialect;
    if (questionMarks && parameters.length !== this.questionMarks) return undefined;
    const isScalar = (value: unknown): boolean =>
      typeof value !== 'object' || value === null || types.isDate(value) || Buffer.isBuffer(value);
    return questionMarks && !parameters.every(isScalar) ? undefined : { parameters, literals };
  }
}

function writesOf(
  { table, writes, returned }: WritePlan,
  bound: BoundValues,
  result: ResultRows | undefined,
): TableWrite[] {
  const resolve = (planned: PlannedValues): ColumnValues =>
    new Map(Array.from(planned, ([column, refs]) => [column, resolveValues(refs, bound)]));
  const shown = returned.flatMap((name) => {
    const values = result?.valuesOf({ name });
    // Some clients give no rows for an insert, whatever it returns.
    return values?.length ? [[name, values] as const] : [];
  });
  return writes.map(({ kind, filters, sets }) => ({
    table,
    kind,
    filters: resolve(filters),
    sets: resolve(sets),
    returned: new Map(shown),
  }));
}

function readOf(
  { table, source, countsHiddenRows, completesRows }: Mention,
  bound: BoundValues,
  result: ResultRows | undefined,
): RowRead {
  const valuesOf = (output: ResultColumn | undefined): unknown[] | undefined =>
    output === undefined ? undefined : result?.valuesOf(output);
  // A null stands where an outer join has found no row, and no filter matches it.
  const present = (values: unknown[] | undefined): unknown[] | undefined =>
    values?.filter((value) => value !== null);
  const filters = Array.from(source.fixed).flatMap(([column, fixed]): [string, unknown[]][] => {
    const values = present(
      'refs' in fixed ? resolveValues(fixed.refs, bound) : valuesOf(fixed.output),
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
