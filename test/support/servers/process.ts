import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Binary } from './binary.js';

export const HOST = '127.0.0.1';

export interface ServerProcess {
  signal(signal: NodeJS.Signals): void;
  /** Resolves once the process is gone. */
  kill(): Promise<void>;
}

export async function freePort(): Promise<number> {
  const server = createServer().listen(0, HOST);
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

/** Polls until `check` gives something truthy without throwing. */
export async function until(check: () => unknown, timeout = 10_000): Promise<void> {
  const deadline = performance.now() + timeout;
  for (;;) {
    let cause: unknown;
    try {
      if (await check()) return;
    } catch (error) {
      cause = error;
    }
    if (performance.now() > deadline) throw new Error(`Never true: ${String(check)}`, { cause });
    await sleep(10);
  }
}

/** Starts a server that cannot outlive this process, and waits for it to print `ready`. */
export async function launch(
  binary: Binary,
  args: string[],
  ready: RegExp,
): Promise<ServerProcess> {
  const child = spawn(binary.path, args, { env: binary.env, stdio: ['ignore', 'pipe', 'pipe'] });
  await once(child, 'spawn');
  // The pipe closes however this process ends, even by SIGKILL, which no exit handler sees.
  const watchdog = spawn('sh', ['-c', 'read _ || kill -9 "$0"', String(child.pid)], {
    stdio: ['pipe', 'ignore', 'ignore'],
    detached: true,
  });
  const exited = once(child, 'exit').then(() => watchdog.kill('SIGKILL'));

  await new Promise<void>((resolve, reject) => {
    let output: string | undefined = '';
    const read = (chunk: Buffer) => {
      if (output === undefined || !ready.test((output += String(chunk)))) return;
      output = undefined;
      resolve();
    };
    child.stdout.on('data', read);
    child.stderr.on('data', read);
    child.on('close', () => reject(new Error(`The server did not start:\n${output}`)));
  });
  for (const pipe of [child.stdout, child.stderr, watchdog.stdin]) (pipe as Socket).unref();
  child.unref();
  watchdog.unref();

  return {
    signal: (signal) => void child.kill(signal),
    async kill() {
      child.ref();
      child.kill('SIGKILL');
      await exited;
    },
  };
}
