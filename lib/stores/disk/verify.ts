/* lmdb trusts its file, and a bad page kills the process that reads it. So another reads it first. */
import { spawn } from 'node:child_process';
import { SPACE } from './layout.js';

export const LMDB_OPTIONS = {
  noSubdir: false,
  noSync: true,
  overlappingSync: false,
  encoding: 'binary',
  keyEncoding: 'binary',
  permissionsMode: 0o600,
  // The map takes address space only. Each growth leaves the older map in place, so it starts large.
  mapSize: 2 ** 30,
} as const;

const DAMAGED = 65;
const CRASHES = ['SIGSEGV', 'SIGBUS', 'SIGABRT', 'SIGILL', 'SIGFPE', 'SIGTRAP'];

// Reads every record in a child process. Its one write is aborted, and only makes lmdb read its list of
// free pages.
const SCRIPT = `
const [from, path] = process.argv.slice(1);
const { open, ABORT } = require('node:module').createRequire(from)('lmdb');
const { crc32 } = require('node:zlib');
try {
  const db = open({ ...${JSON.stringify(LMDB_OPTIONS)}, path });
  const transaction = db.useReadTransaction();
  let last = Buffer.alloc(0), balance = 0, bytes = 0;
  for (const found of db.getKeys({ transaction })) {
    const key = Buffer.from(found);
    const value = db.getBinary(key, { transaction });
    if (key.compare(last) <= 0 || value.readUInt32BE() !== crc32(value.subarray(4), crc32(key))) throw 0;
    last = key;
    if (key[0] === ${SPACE.record}) balance++, (bytes += key.length - 1 + value.length - 22);
    if (key[0] === ${SPACE.queue}) balance--;
    if (key[0] === ${SPACE.totals}) bytes -= value.readUIntBE(16, 6);
  }
  if (balance !== 0 || bytes !== 0) throw 0;
  transaction.done();
  db.transactionSync(() => (db.putSync(Buffer.of(255), Buffer.alloc(2 ** 22)), ABORT));
  db.close();
} catch (error) {
  // A positive code is the system's, such as a lack of permission, and says nothing of the file.
  if (error?.code > 0) throw error;
  process.exit(${DAMAGED});
}`;

/** Whether the file can be read whole. Rejects if that cannot be told. */
export function isSound(folder: string, size: number): Promise<boolean> {
  return new Promise((resolve, reject) => {
    const child = spawn(process.execPath, ['-e', SCRIPT, ownFile(), folder], {
      stdio: 'ignore',
      windowsHide: true,
      env: { ...process.env, NODE_OPTIONS: resolverOptions(), ELECTRON_RUN_AS_NODE: '1' },
      // Damage can also make lmdb loop. This allows a millisecond a kilobyte.
      timeout: 30_000 + Math.min(Math.ceil(size / 1024), 3_600_000),
      killSignal: 'SIGKILL',
    });
    child.on('error', reject).on('exit', (code, signal) => {
      const crashed = CRASHES.includes(signal ?? '') || (code ?? 0) >= 0xc0000000;
      if (code === 0) resolve(true);
      else if (code === DAMAGED || crashed || child.killed) resolve(false);
      else reject(new Error(`the process that checks ${folder} ended with ${signal ?? code}`));
    });
  });
}

/** The app's preloads, such as a tracer, must not run again, but Yarn finds packages through one. */
function resolverOptions(): string | undefined {
  return process.versions.pnp === undefined ? '' : process.env.NODE_OPTIONS;
}

/** Neither `import.meta` nor `__filename` compiles for both module systems. */
function ownFile(): string {
  const saved = Object.getOwnPropertyDescriptors(Error);
  try {
    Error.stackTraceLimit = 1;
    Error.prepareStackTrace = (_, sites) => sites[0].getFileName();
    return String(new Error().stack);
  } finally {
    Reflect.deleteProperty(Error, 'prepareStackTrace');
    Object.defineProperties(Error, saved);
  }
}
