import { randomUUID } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { Damage, FOLDER } from './layout.js';

/** The start of lmdb's first page, which never changes. */
const HEAD_BYTES = 32;
const ROOM_TO_START = 64 * 1024;

const statOf = (path: string): fs.Stats | undefined => fs.statSync(path, { throwIfNoEntry: false });

/** Our folder and its two files, as they were when last seen. */
export class Files {
  readonly folder: string;
  size = 0;
  private readonly data: string;
  private readonly lock: string;
  private readonly descriptor: number;
  private readonly inode: number;
  private pinned?: { readonly head: Buffer; readonly lock: fs.Stats };

  constructor(path: string) {
    this.folder = join(path, FOLDER);
    this.data = join(this.folder, 'data.mdb');
    this.lock = join(this.folder, 'lock.mdb');
    fs.mkdirSync(this.folder, { recursive: true, mode: 0o700 });
    const folder = fs.lstatSync(this.folder);
    if (!folder.isDirectory() || folder.uid !== (process.getuid?.() ?? folder.uid)) {
      throw new Error(`${this.folder} is a link, or belongs to another user`);
    }
    fs.chmodSync(this.folder, 0o700);
    // While this descriptor is open, no later file can have its inode.
    this.descriptor = fs.openSync(this.data, 'a+', 0o600);
    ({ ino: this.inode, size: this.size } = fs.fstatSync(this.descriptor));
  }

  /** lmdb writes its lock file through a map, where a full disk is a signal rather than an error. */
  ensureRoom(): void {
    const probe = join(this.folder, `${randomUUID()}.probe`);
    try {
      fs.writeFileSync(probe, Buffer.alloc(ROOM_TO_START), { flag: 'wx', mode: 0o600 });
    } finally {
      fs.rmSync(probe, { force: true });
    }
  }

  /** Remembers the files that lmdb has just opened. */
  pin(): void {
    this.pinned = { head: this.head(), lock: fs.statSync(this.lock) };
  }

  /** Throws unless the files are still in place and whole. A deleted file would go on working, unseen by others. */
  check(): void {
    const [data, lock] = [statOf(this.data), statOf(this.lock)];
    if (data?.ino !== this.inode) throw new Gone(`${this.data} was deleted or replaced`);
    if (data.size < this.size) throw new Damage('it was cut short');
    this.size = data.size;
    if (this.pinned === undefined) return;
    if (lock?.ino !== this.pinned.lock.ino) throw new Damage('its lock file was deleted');
    if (!this.head().equals(this.pinned.head)) throw new Damage('it was overwritten');
  }

  /** A file that this process is using already needs no second check at start. */
  vouchesFor(other: Files): boolean {
    if (other.data !== this.data || other.inode !== this.inode) return false;
    try {
      this.check();
      return true;
    } catch {
      return false;
    }
  }

  flush(): Promise<void> {
    return new Promise((resolve, reject) =>
      fs.fsync(this.descriptor, (error) => (error ? reject(error) : resolve())),
    );
  }

  /** Leaves alone the files that another process has put in the place of ours. */
  discard(): void {
    if (statOf(this.data)?.ino !== this.inode) return;
    fs.rmSync(this.lock, { force: true });
    fs.rmSync(this.data, { force: true });
    try {
      fs.rmdirSync(this.folder);
    } catch {
      // The folder holds something that is not ours.
    }
  }

  close(): void {
    fs.closeSync(this.descriptor);
  }

  private head(): Buffer {
    const head = Buffer.alloc(HEAD_BYTES);
    fs.readSync(this.descriptor, head, 0, HEAD_BYTES, 0);
    return head;
  }
}

export class Gone extends Error {}
