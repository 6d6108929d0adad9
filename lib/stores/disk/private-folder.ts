/*
 * A folder that only one connection uses. Its name says which process made it, so that a later one
 * can delete what a killed process left. To delete a live one by mistake costs its owner only misses.
 */
import { randomUUID } from 'node:crypto';
import { rmSync } from 'node:fs';
import { readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { isThisProcess, STARTED } from './users.js';

const PREFIX = 'nestjs-caching-overflow';
const NAME = new RegExp(`^${PREFIX}-(\\d+)-(-?\\d+)-[\\da-f-]{36}$`);

const inUse = new Set<PrivateFolder>();

export class PrivateFolder {
  readonly path: string;

  constructor(private readonly parent: string) {
    this.path = join(parent, `${PREFIX}-${process.pid}-${STARTED}-${randomUUID()}`);
  }

  /**
   * Deletes abandoned folders, before this one is made. Many apps end without `app.close()`, so the
   * exit removes this one too.
   */
  async claim(): Promise<void> {
    if (inUse.has(this)) return;
    if (inUse.size === 0) process.on('exit', removeAll);
    inUse.add(this);
    const names = await readdir(this.parent).catch(() => []);
    for (const name of names.filter(isAbandoned)) {
      // A folder that belongs to another user cannot be removed, and is left.
      await rm(join(this.parent, name), { recursive: true, force: true }).catch(() => undefined);
    }
  }

  remove(): void {
    inUse.delete(this);
    if (inUse.size === 0) process.off('exit', removeAll);
    try {
      rmSync(this.path, { recursive: true, force: true });
    } catch {
      // Windows keeps a file that is still mapped. A later process deletes it.
    }
  }
}

function removeAll(): void {
  for (const folder of inUse) folder.remove();
}

function isAbandoned(name: string): boolean {
  const parts = NAME.exec(name);
  if (parts === null) return false;
  const [pid, started] = [Number(parts[1]), Number(parts[2])];
  // In a container, every run has the same pid.
  if (pid === process.pid) return !isThisProcess(started);
  try {
    process.kill(pid, 0);
    return false;
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'ESRCH';
  }
}
