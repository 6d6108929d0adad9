/*
 * One app's knowledge of a database's schema: its catalog together with the ORM's models. The catalog is read
 * at the boot or after the first statement, after the app's own DDL, and once a minute while statements run,
 * since another program may have migrated. When it has really changed, every table is voided.
 */
import { AsyncResource } from 'node:async_hooks';
import { setImmediate, setTimeout as sleep } from 'node:timers/promises';
import type { ChangeSink } from '../tracking/change-source.js';
import { messageOf } from '../util/errors.js';
import type { Description } from './description.js';
import type { CatalogReading, Dialect, Query } from './dialects/dialect.js';
import { Schema } from './schema.js';

const READ_AGAIN_AFTER = 60_000;
const LONGEST_WAIT = 2_000;

export interface CatalogSettings {
  /** Default: the dialect's. */
  readonly defaultSchema?: string;
  /** What the ORM's models say. It may have none until it has connected. */
  readonly models?: () => Description;
  /** Whether a bare name may stand for a table of any schema. */
  readonly isPathUnknown?: boolean;
}

export class Catalog {
  /** `outdated` after the app's own DDL, and `aged` a minute after a reading. */
  state: 'unread' | 'outdated' | 'aged' | 'fresh' = 'unread';
  /** Whether a backslash in a string may mean something else than the dialect says. */
  hasOtherEscapes = false;
  /** Whether an entry or an invalidation has rested on the schema, so that a first reading must void too. */
  isRelied = false;
  /** How many readings have changed the schema. */
  revision = 0;
  /** A reading without which statements would be judged by a wrong schema. It resolves when that ends, or has taken too long. */
  awaited?: Promise<void>;
  private reading?: CatalogReading;
  /** The last reading as text: all but the search path, and the search path. */
  private fingerprint?: [structure: string, path: string];
  private built?: Schema;
  private defaultSchema: string;
  private isPathUnknown: boolean;
  private readings = 0;
  private adopted = 0;
  private timer?: NodeJS.Timeout;
  private isStopped = false;

  constructor(
    private readonly dialect: Dialect,
    private readonly settings: CatalogSettings,
    private readonly sink: ChangeSink,
  ) {
    this.defaultSchema = settings.defaultSchema ?? dialect.defaultSchema;
    this.isPathUnknown = settings.isPathUnknown ?? false;
  }

  get schema(): Schema {
    const descriptions = (): Description[] =>
      [this.reading?.description, this.settings.models?.()].filter((each) => each !== undefined);
    return (this.built ??= new Schema(
      descriptions(),
      this.dialect,
      this.defaultSchema,
      this.isPathUnknown,
    ));
  }

  get readsUncommitted(): boolean {
    return this.reading?.readsUncommitted === true;
  }

  modelsChanged(): void {
    this.built = undefined;
  }

  pathChanged(): void {
    if (this.isPathUnknown) return;
    this.isPathUnknown = true;
    this.built = undefined;
    // The last reading may have left out the schemas that bare names can reach now.
    if (this.dialect.defaultSchema === '') this.state = 'outdated';
  }

  /** The query must run outside any transaction, which its failure would doom. This never rejects. */
  read(query: Query): Promise<void> {
    const isAwaited = this.state !== 'aged';
    this.state = 'fresh';
    const reading = this.outsideAnyCall(query);
    if (!isAwaited) return reading;
    const awaited = Promise.race([reading, sleep(LONGEST_WAIT, undefined, { ref: false })]).then(
      () => {
        if (this.awaited === awaited) this.awaited = undefined;
      },
    );
    this.awaited = awaited;
    return reading;
  }

  stop(): void {
    this.isStopped = true;
    clearTimeout(this.timer);
  }

  /** A reading belongs to no load or transaction of the statement that has set it off. */
  private readonly outsideAnyCall = AsyncResource.bind((query: Query): Promise<void> =>
    this.readAndCompare(query),
  );

  private async readAndCompare(query: Query): Promise<void> {
    const { dialect, sink } = this;
    if (dialect.readCatalog === undefined || this.isStopped) return;
    clearTimeout(this.timer);
    this.timer = setTimeout(
      () => this.state === 'fresh' && (this.state = 'aged'),
      READ_AGAIN_AFTER,
    ).unref();
    const number = ++this.readings;
    try {
      const named = this.settings.models?.().tables.flatMap(({ schema }) => schema ?? []) ?? [];
      const reading = await dialect.readCatalog(query, {
        defaultSchema: this.defaultSchema,
        schemas: this.isPathUnknown ? undefined : named,
      });
      // The rows have just been parsed, so what follows gets a turn of the event loop of its own.
      await setImmediate();
      // Readings may overlap, and the one that began last has seen the most.
      if (number < this.adopted || this.isStopped) return;
      this.adopted = number;
      await this.adopt(reading);
    } catch (error) {
      if (!this.isStopped)
        sink.warn(
          `The database's catalog could not be read, so its triggers, views and cascades may not be followed: ${messageOf(error)}`,
        );
    }
  }

  private async adopt(reading: CatalogReading): Promise<void> {
    const { description, warning } = reading;
    const structure = JSON.stringify({
      ...description,
      tables: description.tables.map((table) => ({ ...table, isVisible: undefined })),
    });
    const path = description.tables.map(({ isVisible }) => Number(isVisible)).join('');
    const [oldStructure, oldPath] = this.fingerprint ?? [];
    if (warning !== undefined) this.sink.warn(warning);
    this.hasOtherEscapes ||= reading.changesEscapes === true;
    if (structure === oldStructure && (path === oldPath || this.isPathUnknown)) return;
    // Connections differ in their search paths, though no statement has shown that.
    if (structure === oldStructure) this.isPathUnknown = true;
    const isNews = this.isRelied || oldStructure !== undefined;
    const before = isNews ? this.schema.everything : [];
    this.reading = reading;
    this.revision++;
    this.fingerprint = [structure, path];
    this.defaultSchema = reading.defaultSchema ?? this.defaultSchema;
    this.built = undefined;
    if (isNews) await this.sink.invalidate([...new Set([...before, ...this.schema.everything])]);
  }
}
