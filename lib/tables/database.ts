import { setTimeout as sleep } from 'node:timers/promises';
import type { ChangeSink } from '../cache/dependencies/change-source.js';
import { messageOf } from '../errors.js';
import { Recent } from '../recent.js';
import { type Query, readCatalog } from './catalogs.js';
import type { Description } from './description.js';
import { Schema } from './schema.js';
import { type Scan, scan } from './sql-scanner.js';
import type { Dialect } from './sql-tokens.js';

/** What a statement or an ORM's operation does, in dependency names. */
export interface Effect {
  readonly reads: readonly string[];
  readonly writes: readonly string[];
  readonly scan?: Pick<Scan, 'isOpaque' | 'changesSchema' | 'commits' | 'leavesOpen'>;
}

const REMEMBERED = 1_000;
const LONGEST_REMEMBERED = 16_384;
const BOOT_WAIT = 2_000;
const RETRY_AFTER = 60_000;

/** One app's knowledge of one database. */
export class Database {
  private known?: Schema;
  private catalog?: Description;
  private effects = new Recent<string, Effect>(REMEMBERED);
  private isPathUnknown: boolean;
  /** By `performance.now()`. */
  private catalogDueAt = 0;

  constructor(
    private readonly settings: {
      readonly dialect: Dialect;
      readonly defaultSchema: string;
      /** What the ORM's models say. It may have none until it has connected. */
      readonly models: () => Description;
      readonly isPathUnknown?: boolean;
    },
    private readonly sink: ChangeSink,
  ) {
    this.isPathUnknown = settings.isPathUnknown ?? false;
  }

  get schema(): Schema {
    const { dialect, defaultSchema, models } = this.settings;
    return (this.known ??= new Schema(
      [...(this.catalog ? [this.catalog] : []), models()],
      dialect,
      defaultSchema,
      this.isPathUnknown,
    ));
  }

  get wantsCatalog(): boolean {
    return this.catalogDueAt !== Infinity && this.catalogDueAt <= performance.now();
  }

  effectOf(sql: string): Effect {
    let effect = this.effects.get(sql);
    if (effect !== undefined) return effect;
    const found = scan(sql, this.settings.dialect);
    if (found.changesPath && !this.isPathUnknown) {
      this.isPathUnknown = true;
      this.forget();
    }
    const { schema } = this;
    const { isOpaque, changesSchema, commits, leavesOpen } = found;
    const writes = isOpaque ? schema.everything : schema.written(found.writes);
    effect = {
      reads: schema.readBy(found),
      writes,
      scan: { isOpaque, changesSchema, commits, leavesOpen },
    };
    if (sql.length <= LONGEST_REMEMBERED) this.effects.set(sql, effect);
    return effect;
  }

  schemaChanged(): void {
    this.catalogDueAt = 0;
  }

  /** A database that does not answer does not stop the boot. */
  start(query: Query): Promise<void> {
    return Promise.race([this.readCatalog(query), sleep(BOOT_WAIT, undefined, { ref: false })]);
  }

  /** The query must run outside any transaction, which its failure would doom. This never rejects. */
  async readCatalog(query: Query): Promise<void> {
    this.catalogDueAt = Infinity;
    try {
      this.catalog = await readCatalog(this.settings.dialect, query);
    } catch (error) {
      this.catalogDueAt = performance.now() + RETRY_AFTER;
      this.sink.warn(
        `The database's catalog could not be read, so only the views and cascades in your models are followed: ${messageOf(error)}`,
      );
    }
    this.forget();
  }

  /** Call it when the models have changed. */
  forget(): void {
    this.known = undefined;
    this.effects = new Recent(REMEMBERED);
  }
}
