import { execFile, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';

import type { Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { type Binary, findBinary } from './binary.js';
import { freePort, HOST } from './process.js';

export interface PostgresServer {
  /** Of an empty database, as its superuser. */
  url: string;
  port: number;
  stop(): Promise<void>;
}

interface Place {
  cwd: string;
  env: NodeJS.ProcessEnv;
  uid?: number;
  gid?: number;
}

const SETTINGS = [
  `listen_addresses=${HOST}`,
  'unix_socket_directories=',
  'fsync=off',
  'synchronous_commit=off',
  'full_page_writes=off',
  'shared_buffers=16MB',
  'jit=off',
  'dynamic_shared_memory_type=mmap',
];

/** Its input closes however this process ends, even by SIGKILL, which no exit handler sees. */
const SUPERVISOR = `
  exec 3<&0
  "$POSTGRES" "$@" &
  server=$!
  (read _ <&3; kill -QUIT $server) >/dev/null 2>&1 &
  watchdog=$!
  wait $server
  kill $watchdog 2>/dev/null
  rm -rf "$PWD"
`;

export async function startPostgres(settings: string[] = []): Promise<PostgresServer> {
  const binary = findBinary('initdb', 'postgresql');
  if (binary instanceof Error) throw binary;
  for (let tries = 1; ; tries++) {
    const place = makePlace();
    try {
      const initdb = reach(binary, place);
      await promisify(execFile)(
        initdb,
        ['-D', 'data', '-U', 'postgres', '-A', 'trust', '-E', 'UTF8', '--no-locale', '--no-sync'],
        place,
      );
      return await serve(place, await freePort(), settings);
    } catch (error) {
      fs.rmSync(place.cwd, { recursive: true, force: true });
      // Another worker may take a port between its being found free and being used.
      if (tries === 5 || !/already in use/.test(String(error))) throw error;
    }
  }
}

/** PostgreSQL refuses to run as root, whose own temporary folder may be closed to others. */
function makePlace(): Place {
  const root = process.getuid?.() === 0;
  const cwd = fs.mkdtempSync(join(root ? '/tmp' : tmpdir(), 'postgres-'));
  const env = { PATH: process.env.PATH, LC_ALL: 'C' };
  if (!root) return { cwd, env };
  const [uid, gid] = ['-u', '-g'].map((flag) => Number(execFileSync('id', [flag, 'nobody'])));
  fs.chownSync(cwd, uid, gid);
  return { cwd, env, uid, gid };
}

/** Gives a path that the server's user can run, which one inside root's checkout may not be. */
function reach({ path, env, root }: Binary, place: Place): string {
  let moved = (text: string): string => text;
  if (root !== undefined && place.uid !== undefined) {
    const copy = join(place.cwd, 'package');
    execFileSync('sh', ['-c', 'cp -al "$0" "$1" 2>/dev/null || cp -aTf "$0" "$1"', root, copy]);
    fs.chmodSync(copy, 0o755);
    moved = (text) => text.replaceAll(root, copy);
  }
  place.env.LD_LIBRARY_PATH = moved(env.LD_LIBRARY_PATH ?? '');
  place.env.POSTGRES = moved(join(dirname(fs.realpathSync(path)), 'postgres'));
  return moved(path);
}

async function serve(place: Place, port: number, settings: string[]): Promise<PostgresServer> {
  const args = [
    '-D',
    'data',
    '-p',
    `${port}`,
    ...[...SETTINGS, ...settings].flatMap((setting) => ['-c', setting]),
  ];
  const child = spawn('sh', ['-c', SUPERVISOR, 'sh', ...args], {
    ...place,
    stdio: ['pipe', 'ignore', 'pipe'],
    detached: true,
  });
  await once(child, 'spawn');
  const exited = once(child, 'exit');

  await new Promise<void>((resolve, reject) => {
    let output: string | undefined = '';
    child.stderr.on('data', (chunk: Buffer) => {
      if (output === undefined || !/ready to accept/.test((output += String(chunk)))) return;
      output = undefined;
      resolve();
    });
    child.on('close', () => reject(new Error(`PostgreSQL did not start:\n${output}`)));
  });
  for (const pipe of [child.stdin, child.stderr]) (pipe as Socket).unref();
  child.unref();

  return {
    port,
    url: `postgres://postgres@${HOST}:${port}/postgres`,
    async stop() {
      child.ref();
      child.stdin.destroy();
      await exited;
    },
  };
}
