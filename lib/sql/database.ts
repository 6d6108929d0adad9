/*
 * What the sessions of one database share: its catalog, the effects of statements that it has seen, and the
 * writes that a shutdown must wait for. A source of changes makes one, and a `Session` for each connection.
 */
import type { ChangeSink } from '../tracking/change-source.js';
import { Recent } from '../util/recent.js';
import { Unfinished } from '../util/unfinished.js';
import { Catalog, type CatalogSettings } from './catalog.js';
import type { TableRef, Write } from './description.js';
import type { Dialect, DialectName, Query } from './dialects/dialect.js';
import { DIALECTS } from './dialects/index.js';
import { type SqlStep, stepOf, stepOfTables } from './reach.js';
import type { RowAnalysis } from './rows/row-analysis.js';
import { StatementRows } from './rows/statement-rows.js';
import type { Schema } from './schema.js';
import { shapeOf } from './sql-tokens.js';
import { parseStatements, UNREADABLE } from './statements.js';

/** What a text of SQL or an ORM's operation does: step by step, and all its names together. */
export interface Effect {
  readonly steps: readonly SqlStep[];
  readonly reads: readonly string[];
  readonly writes: readonly string[];
  /** There is none for a text of several statements. */
  readonly rows?: RowAnalysis;
}

const REMEMBERED = 1_000;
const LONGEST_REMEMBERED = 16_384;
const HAS_LITERALS = /^\s*(select|with|insert|update|delete)\b/i;
const SHUTDOWN_WAIT = 5_000;

export function effectOfSteps(steps: readonly SqlStep[]): Effect {
  const all = (kind: 'reads' | 'writes'): readonly string[] =>
    steps.length === 1 ? steps[0][kind] : [...new Set(steps.flatMap((step) => step[kind]))];
  return { steps, reads: all('reads'), writes: all('writes') };
}

export class Database {
  readonly dialect: Dialect;
  readonly catalog: Catalog;
  /** The statements and transactions whose writes have yet to be voided. */
  readonly writing = new Unfinished();
  private effects = new Recent<string, Effect>(REMEMBERED);
  /** Those that were found by their shape. They are kept apart, so that they push out no shapes. */
  private recentTexts = new Recent<string, Effect>(REMEMBERED);
  /** The schema that `effects` were found with. */
  private schemaOfEffects?: Schema;

  constructor(
    settings: CatalogSettings & { readonly dialect: DialectName | Dialect },
    readonly sink: ChangeSink,
  ) {
    this.dialect =
      typeof settings.dialect === 'string' ? DIALECTS[settings.dialect] : settings.dialect;
    this.catalog = new Catalog(this.dialect, settings, sink);
  }

  get schema(): Schema {
    return this.catalog.schema;
  }

  /** `sql` is `undefined` if the text is not known. */
  effectOf(sql: string | undefined): Effect {
    const { catalog, schema } = this;
    if (sql === undefined || (catalog.hasOtherEscapes && /\\['"]/.test(sql)))
      return effectOfSteps([stepOf(schema, UNREADABLE)]);
    if (this.schemaOfEffects !== schema)
      [this.schemaOfEffects, this.effects, this.recentTexts] = [
        schema,
        new Recent(REMEMBERED),
        new Recent(REMEMBERED),
      ];
    if (sql.length > LONGEST_REMEMBERED) return this.analyze(sql);
    return (
      this.effects.get(sql) ??
      this.recentTexts.get(sql) ??
      this.effectOfShape(sql) ??
      this.remember(sql)
    );
  }

  effectOfTables(reads: readonly TableRef[], writes: readonly Write[]): Effect {
    return this.settled(() => [stepOfTables(this.schema, reads, writes)]);
  }

  /** A database that does not answer does not stop the boot. */
  start(query: Query): Promise<void> {
    void this.catalog.read(query);
    return this.catalog.awaited ?? Promise.resolve();
  }

  /**
   * Reads the catalog if that is due. Call it after a statement that has left its connection in no transaction.
   * The caller waits only if it has changed the schema itself, or is the first.
   */
  catchUp(onSameConnection: Query, inBackground: Query): Promise<void> | undefined {
    const { catalog } = this;
    if (catalog.state === 'aged') void catalog.read(inBackground);
    return catalog.state === 'fresh' ? undefined : catalog.read(onSameConnection);
  }

  /** Resolves once the running writes are voided. The source must go on reporting until then. */
  async stop(): Promise<void> {
    this.catalog.stop();
    await this.writing.done(SHUTDOWN_WAIT);
    if (this.writing.isDone) return;
    this.sink.warn(
      'The app has closed while a write or a transaction was open. Other processes will not hear of its commit.',
    );
    await this.sink.invalidate(this.schema.everything);
  }

  /** Many ORMs write values into the text, so a query is remembered without them, unless they name a setting. */
  private effectOfShape(sql: string): Effect | undefined {
    const found =
      HAS_LITERALS.test(sql) && !/set_config/i.test(sql)
        ? shapeOf(sql, this.dialect.lexis)
        : undefined;
    if (found === undefined) return undefined;
    const { steps, reads, writes, rows } =
      this.effects.get(found.shape) ?? this.remember(found.shape);
    if (!(rows instanceof StatementRows)) return undefined;
    const effect = { steps, reads, writes, rows: rows.withLiterals(found.literals) };
    if (sql !== found.shape) this.recentTexts.set(sql, effect);
    return effect;
  }

  private remember(sql: string): Effect {
    const effect = this.analyze(sql);
    this.effects.set(sql, effect);
    return effect;
  }

  private analyze(sql: string): Effect {
    const statements = parseStatements(sql, this.dialect);
    const effect = this.settled(() =>
      statements.map((statement) => stepOf(this.schema, statement)),
    );
    const [step, ...others] = effect.steps;
    return step?.tables === 'scanned' && others.length === 0
      ? { ...effect, rows: new StatementRows(sql, this.schema, step) }
      : effect;
  }

  /** Finds steps, and finds them again if they turn out to change what bare names stand for. */
  private settled(find: () => SqlStep[]): Effect {
    const { catalog, schema } = this;
    const steps = find();
    catalog.hasOtherEscapes ||= steps.some(({ changesEscapes }) => changesEscapes);
    if (steps.some(({ changesPath }) => changesPath)) catalog.pathChanged();
    return effectOfSteps(this.schema === schema ? steps : find());
  }
}
