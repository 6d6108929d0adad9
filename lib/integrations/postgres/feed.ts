/*
 * PostgreSQL delivers what was committed before a query began ahead of that query's answer. So an answered
 * query shows that nothing before it was missed. One goes out four times a second, and the watched tables
 * are trusted only for so long after the last that was answered. They are voided only if messages can have been lost: when
 * a connection is new, or the triggers have changed.
 */
import { clearTimeout, setTimeout } from 'node:timers';
import { setTimeout as sleep } from 'node:timers/promises';
import { WriteSet } from '../../format/write-set.js';
import { Catalog } from '../../sql/catalog.js';
import type { TableRef } from '../../sql/description.js';
import { postgres } from '../../sql/dialects/postgres.js';
import type { Schema } from '../../sql/schema.js';
import type { ChangeSink, Follower } from '../../tracking/change-source.js';
import { messageOf } from '../../util/errors.js';
import { FeedListener } from './listener.js';
import { addMessage } from './messages.js';
import { WATCHED_SQL } from './triggers.js';

const BEAT = 250;
const TRUST = 900;
/** A migration may add triggers while the app runs. */
const BEATS_BETWEEN_LOOKS = 8;
const FIRST_RETRY = 50;
const SLOWEST_RETRY = 2_000;
const BOOT_WAIT = 2_000;

export class Feed implements Follower {
  private readonly catalog: Catalog;
  /** What writes to the watched tables void. None until they are known. */
  private names?: string[];
  private watched?: string;
  private schemaOfNames?: Schema;
  /** Set while a message may have been missed. */
  private trustAgain?: () => void;
  private lapse?: NodeJS.Timeout;
  private listener?: FeedListener;
  /** What may have been written unheard. */
  private readonly missed = new Set<string>();
  private readonly warnedOf = new Set<string>();
  private heard = new WriteSet();
  private voiding?: Promise<void>;
  private isFailing = false;
  private isStopped = false;
  private booted = (): void => undefined;

  constructor(
    private readonly newClient: () => unknown,
    private readonly sink: ChangeSink,
  ) {
    this.catalog = new Catalog(postgres, {}, sink);
    this.doubt();
  }

  async start(): Promise<void> {
    const booted = new Promise<void>((resolve) => (this.booted = resolve));
    void this.run();
    await Promise.race([booted, sleep(BOOT_WAIT, undefined, { ref: false })]);
  }

  async stop(): Promise<void> {
    this.isStopped = true;
    this.catalog.stop();
    this.listener?.close();
    await this.voiding;
  }

  aliasesOf(name: string): string[] {
    return this.catalog.schema.aliasesOf(name);
  }

  private async run(): Promise<void> {
    for (let pause = FIRST_RETRY; !this.isStopped; pause = Math.min(2 * pause, SLOWEST_RETRY)) {
      const listener = (this.listener = new FeedListener(() => this.doubt()));
      try {
        await listener.open(this.newClient, (payload) => this.hear(payload));
        await this.beat(listener);
      } catch (error) {
        listener.close();
        if (this.isStopped) return;
        if (!this.isFailing) {
          pause = FIRST_RETRY;
          const reason = messageOf(error).replace(/:\/\/\S*@/g, '://');
          this.sink.warn(
            `postgresChanges is not listening, so what depends on its tables is loaded each time: ${reason}`,
          );
        }
        this.isFailing = true;
        this.booted();
        await sleep(pause, undefined, { ref: false });
      }
    }
  }

  private async beat(listener: FeedListener): Promise<never> {
    for (const name of this.names ?? []) this.missed.add(name);
    for (let beats = 0; ; await sleep(BEAT, undefined, { ref: false })) {
      if (beats++ % BEATS_BETWEEN_LOOKS === 0) await this.look(listener);
      await this.sink.invalidate([...this.missed]);
      this.missed.clear();
      const [askedAt, wasInDoubt] = [performance.now(), this.trustAgain !== undefined];
      await listener.query('SELECT 1');
      // A backlog is voided before it is trusted.
      if (wasInDoubt) await this.sink.invalidate(this.takeHeard());
      const left = askedAt + TRUST - performance.now();
      if (left <= 0 || (this.trustAgain && !wasInDoubt)) continue;
      this.trustAgain?.();
      this.trustAgain = undefined;
      clearTimeout(this.lapse);
      this.lapse = setTimeout(() => this.doubt(), left).unref();
      this.isFailing = false;
      this.booted();
    }
  }

  private async look(listener: FeedListener): Promise<void> {
    const tables = (await listener.query(WATCHED_SQL)) as TableRef[];
    const watched = JSON.stringify(tables);
    const { catalog } = this;
    if (watched !== this.watched || catalog.state !== 'fresh') await catalog.read(listener.query);
    const { schema } = catalog;
    if (watched !== this.watched || schema !== this.schemaOfNames) this.watch(tables, schema);
    this.watched = watched;
    if (tables.length > 0) this.warnOfUnwatched(schema);
  }

  private watch(tables: readonly TableRef[], schema: Schema): void {
    const before = this.names ?? [];
    if (tables.length === 0)
      this.sink.warn(
        'postgresChanges hears of no table. Run the SQL of postgresChangesSql() in a migration.',
      );
    this.names = [...new Set(tables.flatMap((table) => schema.reportedWritten(table)))];
    this.schemaOfNames = schema;
    // A table may have been written before its triggers came, or after they went.
    for (const name of [...before, ...this.names]) this.missed.add(name);
    const { trustAgain } = this;
    this.trustAgain = this.sink.suspend(this.names, 'doubted');
    trustAgain?.();
  }

  private warnOfUnwatched(schema: Schema): void {
    const [used, watched] = [this.sink.namesInUse(), new Set(this.names)];
    const unwatched = schema.everything.filter(
      (name) => used.has(name) && !watched.has(name) && !this.warnedOf.has(name),
    );
    for (const name of unwatched) this.warnedOf.add(name);
    if (unwatched.length > 0)
      this.sink.warn(
        `postgresChanges does not hear of writes to ${JSON.stringify(unwatched)}, which cached methods depend on. Run the SQL of postgresChangesSql() again.`,
      );
  }

  private doubt(): void {
    clearTimeout(this.lapse);
    this.trustAgain ??= this.sink.suspend(this.names ?? 'all', 'doubted');
  }

  private hear(payload: string | undefined): void {
    addMessage(this.heard, payload, this.catalog.schema);
    this.voiding ??= this.voidHeard();
  }

  /** One write to the stores at a time, however many messages come. */
  private async voidHeard(): Promise<void> {
    // The messages of one commit arrive together.
    await Promise.resolve();
    while (this.heard.size > 0) await this.sink.invalidate(this.takeHeard());
    this.voiding = undefined;
  }

  private takeHeard(): WriteSet {
    const { heard } = this;
    this.heard = new WriteSet();
    return heard;
  }
}
