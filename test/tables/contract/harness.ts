import { AsyncResource } from 'node:async_hooks';
import { type CacheOptions, CacheTransactions, type CachingModuleOptions } from 'nestjs-caching';
import { runSql, type TestDatabase } from '../databases.js';
import { appOn, type ClientOptions, type SourceUnderTest, type Subject } from '../subjects.js';

export const FAILURE = new Error('undo');
export const NAME = 'SELECT name FROM teams WHERE id = 1';
export const RENAME = "UPDATE teams SET name = 'new' WHERE id = 1";

/** Runs code outside the transaction and the load of its caller. */
export const outsider = AsyncResource.bind((work: () => any) => work());

export type Harness = ReturnType<typeof useHarness>;

/** Gives each test of a suite a fresh blog, on demand. */
export function useHarness(source: SourceUnderTest, { dialect, url }: TestDatabase) {
  const make = source.use(dialect);
  const subjects: Subject[] = [];
  const apps: { close(): Promise<void> }[] = [];
  afterEach(async () => {
    for (const app of apps.splice(0)) await app.close();
    for (const subject of subjects.splice(0)) await subject.close();
  });

  async function open(options?: ClientOptions) {
    subjects.push(await make(url(), options));
    return subjects.at(-1)!;
  }

  async function follow(subject: Subject, defaults?: CacheOptions, more?: CachingModuleOptions) {
    const app = await appOn(subject, defaults, more);
    apps.push(app.app);
    const { db } = subject;
    subject.mark = (work) => app.get(CacheTransactions).run(work, { independent: true });
    const sql = (text: string, on = db) => subject.rows(on, text);
    const run = (text: string, on = db) => subject.work.query(on, text);
    const read = (text: string, on = db) => app.reads.of(text, () => sql(text, on));
    return {
      ...app,
      subject,
      db,
      sql,
      run,
      read,
      name: async (on = db) => (await read(NAME, on))[0].name,
      rename: (on = db, name = 'new') => subject.work.writes.update(on, 1, name),
      transaction: (work: (tx: any) => unknown, on = db, isolation?: string) =>
        subject.transaction(on, work, isolation),
      warnings: () =>
        app.logs.filter(({ level }) => level === 'warn').map(({ message }) => message),
      /** Whether the write makes the read load again. It is neither if the read is never a hit. */
      voids: async (write: string, text: string) => {
        await read(text);
        const { length } = app.reads.runs;
        await read(text);
        const isCached = app.reads.runs.length === length;
        await run(write);
        await read(text);
        return isCached ? app.reads.runs.length > length : undefined;
      },
    };
  }

  return {
    dialect,
    url,
    source,
    open,
    follow,
    /** Runs statements as another program. */
    elsewhere: (...statements: string[]) => runSql(url()!, ...statements),
    start: async (defaults?: CacheOptions, more?: CachingModuleOptions) =>
      follow(await open(), defaults, more),
    /** Like `start`, on a database that has had these statements. */
    startAfter: async (...statements: string[]) => {
      const subject = await open();
      if (url()) await runSql(url()!, ...statements);
      else for (const sql of statements) await subject.work.query(subject.db, sql);
      return follow(subject);
    },
  };
}
