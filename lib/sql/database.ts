import { AsyncResource } from 'node:async_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import type { ChangeSink } from '../tracking/change-source.js';
import { messageOf } from '../util/errors.js';
import { Recent } from '../util/recent.js';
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
/** Another process may run a migration. */
const READ_AGAIN_AFTER = 60_000;

/** One app's knowledge of one database. */
export class Database {
  private known?: Schema;
  private catalog?: Description;
  private effects = new Recent<string, Effect>(REMEMBERED);
  private isPathUnknown: boolean;
  /** Whether the next connection that is in no transaction should read the catalog. */
  wantsCatalog = true;
  /** Set a while after each reading. The next statement calls it, so that an idle database is left alone. */
  private refresh?: () => void;
  private refreshInBackground?: () => void;
  private timer?: NodeJS.Timeout;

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
    this.refresh?.();
    const { dialect, defaultSchema, models } = this.settings;
    return (this.known ??= new Schema(
      [...(this.catalog ? [this.catalog] : []), models()],
      dialect,
      defaultSchema,
      this.isPathUnknown,
    ));
  }

  effectOf(sql: string): Effect {
    this.refresh?.();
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
    this.wantsCatalog = true;
  }

  /** A database that does not answer does not stop the boot. */
  start(query: Query): Promise<void> {
    // Outside the transaction and the load of whichever statement sets it off.
    this.refreshInBackground ??= AsyncResource.bind(() => {
      this.refresh = undefined;
      const before = JSON.stringify(this.catalog);
      void this.readCatalog(query).then(() =>
        JSON.stringify(this.catalog) === before
          ? undefined
          : this.sink.invalidate(this.schema.everything),
      );
    });
    return Promise.race([this.readCatalog(query), sleep(BOOT_WAIT, undefined, { ref: false })]);
  }

  /** The query must run outside any transaction, which its failure would doom. This never rejects. */
  async readCatalog(query: Query): Promise<void> {
    this.wantsCatalog = false;
    this.stop();
    this.timer = setTimeout(
      () => (this.refresh = this.refreshInBackground),
      READ_AGAIN_AFTER,
    ).unref();
    try {
      this.catalog = await readCatalog(this.settings.dialect, query);
    } catch (error) {
      this.sink.warn(
        `The database's catalog could not be read, so only the views and cascades in your models are followed: ${messageOf(error)}`,
      );
    }
    this.forget();
  }

  stop(): void {
    clearTimeout(this.timer);
    this.refresh = undefined;
  }

  /** Call it when the models have changed. */
  forget(): void {
    this.known = undefined;
    this.effects = new Recent(REMEMBERED);
  }
}
