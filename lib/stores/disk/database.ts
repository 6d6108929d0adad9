/*
 * One opening of the file. Transactions are synchronous and not flushed: once one returns the kernel
 * has it, which is enough for any death of the process. A crash of the machine is dealt with in `join`.
 */
import { messageOf } from '../../util/errors.js';
import { Files, Gone } from './files.js';
import { Damage, type Lmdb } from './layout.js';
import { livingOthers, newUser, readUsers, sameBoot, type User, writeUsers } from './users.js';
import { isSound, LMDB_OPTIONS } from './verify.js';

const ATTEMPTS = 4;

const opened = new Set<Files>();

class Leftover extends Error {}

async function loadLmdb(): Promise<typeof import('lmdb')> {
  try {
    return await import('lmdb');
  } catch (cause) {
    const advice = 'diskStore needs the package "lmdb": run `npm install lmdb`';
    throw new Error(`${advice} (${messageOf(cause)})`, { cause });
  }
}

export class DiskDatabase {
  isOpen = true;

  private constructor(
    private readonly db: Lmdb,
    private readonly files: Files,
    private readonly user: User,
  ) {}

  static async open(
    path: string,
    persistent: boolean,
    report: (error: unknown) => void,
  ): Promise<DiskDatabase> {
    const lmdb = await loadLmdb();
    for (let attempt = 1; ; attempt++) {
      const files = new Files(path);
      let db: Lmdb | undefined;
      try {
        const known = [...opened].some((other) => other.vouchesFor(files));
        if (files.size > 0 && !known && !(await isSound(files.folder, files.size))) {
          throw new Damage('it failed the check at start');
        }
        files.ensureRoom();
        files.check();
        db = lmdb.open<Buffer, Buffer>({ ...LMDB_OPTIONS, path: files.folder });
        files.pin();
        const database = new DiskDatabase(db, files, newUser(persistent));
        database.join();
        if (persistent) await files.flush();
        opened.add(files);
        return database;
      } catch (error) {
        const useless = error instanceof Damage || error instanceof Leftover;
        await db?.close();
        try {
          if (useless) files.discard();
        } finally {
          files.close();
        }
        if (error instanceof Damage) report(damaged(files, error));
        if (attempt === ATTEMPTS || !(useless || error instanceof Gone)) throw error;
      }
    }
  }

  read<T>(task: (db: Lmdb) => T): T {
    return this.guard(() => {
      // lmdb keeps a snapshot for a whole turn, which would hide another process's eviction.
      this.db.resetReadTxn();
      return task(this.db);
    });
  }

  write<T>(task: (db: Lmdb) => T): T {
    return this.guard(() => {
      const result = this.db.transactionSync(() => task(this.db));
      this.files.check();
      return result;
    });
  }

  /** Gives up every entry. Other processes notice at their next operation. */
  discard(): void {
    try {
      this.files.discard();
    } finally {
      this.release();
    }
  }

  async close(): Promise<void> {
    const { files, user } = this;
    try {
      if (user.persistent) await files.flush();
      const isLast = this.write((db) => {
        const others = livingOthers(db, readUsers(db) ?? [], user);
        if (user.persistent || others.length > 0) writeUsers(db, others);
        return others.length === 0;
      });
      if (isLast && !user.persistent) this.discard();
    } catch (error) {
      if (!(error instanceof Gone)) throw error;
    } finally {
      this.release();
    }
  }

  private join(): void {
    const { db, user } = this;
    // A read takes the place among the readers by which others know that we live.
    readUsers(db);
    db.transactionSync(() => {
      this.files.check();
      const users = readUsers(db);
      const others = livingOthers(db, users ?? [], user);
      if (others.some(({ persistent }) => persistent !== user.persistent)) {
        const other = `a store that is ${user.persistent ? 'not ' : ''}persistent`;
        throw new Error(`${this.files.folder} is in use by ${other}: give each its own path`);
      }
      // If the machine went down with the file open, the last evictions may never have reached it.
      const keep = user.persistent && users?.every((old) => old.persistent && sameBoot(old, user));
      if (users !== undefined && others.length === 0 && !keep) throw new Leftover('it is stale');
      writeUsers(db, [...others, user]);
    });
  }

  private guard<T>(task: () => T): T {
    try {
      this.files.check();
      return task();
    } catch (error) {
      if (error instanceof Gone) this.release();
      // lmdb's own codes are negative, and the system's positive.
      if (!(error instanceof Damage || Number((error as { code?: unknown }).code) < 0)) throw error;
      this.discard();
      throw damaged(this.files, error);
    }
  }

  private release(): void {
    if (!this.isOpen) return;
    this.isOpen = false;
    opened.delete(this.files);
    this.db.close().catch(() => undefined);
    this.files.close();
  }
}

function damaged({ folder }: Files, cause: unknown): Error {
  return new Error(
    `the file in ${folder} is damaged, and starts again empty: ${messageOf(cause)}`,
    {
      cause,
    },
  );
}
