/*
 * Who has the file open. A user is alive while its process has a place in lmdb's table of readers,
 * which rests on a lock that the kernel drops at any death, so a reused pid fools nobody.
 */
import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { uptime } from 'node:os';
import { type Lmdb, read, SPACE, textKey, write } from './layout.js';

export interface User {
  readonly id: string;
  readonly pid: number;
  /** When the process started, by the monotonic clock. Its threads agree on it. */
  readonly started: number;
  readonly boot: string | number;
  readonly persistent: boolean;
}

const USERS = textKey(SPACE.users);

/** When this process started. It is taken once, so that fake timers in a test cannot move it. */
export const STARTED = Math.round(Number(process.hrtime.bigint()) / 1e6 - process.uptime() * 1000);

/** Tells this process from an earlier one that had its pid. */
export function isThisProcess(started: number): boolean {
  return Math.abs(started - STARTED) < 100;
}

export function newUser(persistent: boolean): User {
  return {
    id: randomUUID(),
    pid: process.pid,
    started: STARTED,
    boot: bootOfMachine(),
    persistent,
  };
}

/** `undefined` for a file that nobody has used yet. */
export function readUsers(db: Lmdb): User[] | undefined {
  const bytes = read(db, USERS);
  return bytes && (JSON.parse(bytes.toString()) as User[]);
}

export function writeUsers(db: Lmdb, users: readonly User[]): void {
  write(db, USERS, Buffer.from(JSON.stringify(users)));
}

export function livingOthers(db: Lmdb, users: readonly User[], self: User): User[] {
  db.readerCheck();
  const readers = new Set(
    db
      .readerList()
      .match(/^ *\d+/gm)
      ?.map(Number),
  );
  return users.filter(
    ({ id, pid, started }) =>
      id !== self.id && (pid === self.pid ? isThisProcess(started) : readers.has(pid)),
  );
}

export function sameBoot({ boot: a }: User, { boot: b }: User): boolean {
  return typeof a === 'number' && typeof b === 'number' ? Math.abs(a - b) < 30_000 : a === b;
}

function bootOfMachine(): string | number {
  try {
    return readFileSync('/proc/sys/kernel/random/boot_id', 'latin1').trim();
  } catch {
    return Math.round(Date.now() - uptime() * 1000);
  }
}
