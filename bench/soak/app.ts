import { type ChildProcess, fork } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';

const MAIN = new URL('../../sample-app/dist/main.js', import.meta.url);
const PROBE = new URL('heap-probe.js', import.meta.url);
const PASSWORD = randomUUID();
const BOOT_LIMIT = 120_000;
/** Above `loadWait`, for which a request may wait on the lease of a killed process. */
const REQUEST_LIMIT = 15_000;

export interface Urls {
  REDIS_URL: string;
  DATABASE_URL: string;
}

export interface Reply {
  status: number;
  text: string;
}

export type Stats = Record<'hits' | 'misses' | 'errors', number>;

/** One life of one process of the sample app. A restart makes another. */
export class App {
  killed = false;

  private constructor(
    readonly name: string,
    private readonly child: ChildProcess,
    private readonly url: string,
  ) {}

  static async start(name: string, urls: Urls): Promise<App> {
    const child = fork(MAIN, {
      env: { ...process.env, ...urls, PORT: '0', ADMIN_PASSWORD: PASSWORD },
      // Flushing the boot's bytecode would shrink the heap, and could hide a leak.
      execArgv: ['--expose-gc', '--no-flush-bytecode', '--import', PROBE.href],
      stdio: ['ignore', 'pipe', 'inherit', 'ipc'],
    });
    const limit = setTimeout(() => child.kill('SIGKILL'), BOOT_LIMIT);
    const url = await new Promise<string>((resolve, reject) => {
      let output = '';
      const read = (chunk: Buffer): void => {
        const match = /Listening on (\S+)\n/.exec((output += String(chunk)));
        if (!match) return;
        child.stdout!.off('data', read).resume();
        resolve(match[1]);
      };
      child.stdout!.on('data', read);
      child.on('exit', () => reject(new Error(`${name} did not start:\n${output}`)));
    }).finally(() => clearTimeout(limit));
    return new App(name, child, url);
  }

  async request(method: string, path: string, body?: unknown): Promise<Reply> {
    const response = await fetch(this.url + path, {
      method,
      headers: {
        'content-type': 'application/json',
        authorization: `Basic ${btoa(`admin:${PASSWORD}`)}`,
      },
      body: JSON.stringify(body),
      signal: AbortSignal.timeout(REQUEST_LIMIT),
    });
    return { status: response.status, text: await response.text() };
  }

  /** The counts so far, by cache. */
  async stats(): Promise<Map<string, Stats>> {
    const { text } = await this.request('GET', '/caches');
    const { caches } = JSON.parse(text) as { caches: { name: string; stats: Stats }[] };
    return new Map(caches.map(({ name, stats }) => [name, stats]));
  }

  /** The bytes in use after a full collection. */
  async heap(): Promise<number> {
    const answer = once(this.child, 'message', { signal: AbortSignal.timeout(REQUEST_LIMIT) });
    this.child.send('heap');
    return (await answer)[0] as number;
  }

  async kill(): Promise<void> {
    this.killed = true;
    if (this.child.kill('SIGKILL')) await once(this.child, 'exit');
  }
}
