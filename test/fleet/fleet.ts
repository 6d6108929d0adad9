import { fork } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import type { CacheOptions } from 'nestjs-caching';

const WORKER = fileURLToPath(new URL('worker.fixture.js', import.meta.url));

export interface Row {
  id: number;
  version: number;
  tags: string[];
}

/** Every third row has no tag, so nothing but its lease guards its load. */
export const tagsOf = (id: number) => (id % 3 === 0 ? [] : [`group ${id % 4}`]);

type Query = 'read' | 'write' | 'pause';

/** The source of truth, outside the store under test. */
export class Database {
  /** The id of each read so far. */
  readonly reads: number[] = [];
  /** Holds back an answer, which is decided already. */
  delay: (name: Query) => unknown = () => undefined;
  private readonly versions = new Map<number, number>();

  row(id: number): Row {
    return { id, version: this.versions.get(id) ?? 0, tags: tagsOf(id) };
  }

  async query(name: Query, ids: number[]): Promise<Row[]> {
    if (name === 'read') this.reads.push(...ids);
    else for (const id of ids) this.versions.set(id, this.row(id).version + 1);
    const rows = ids.map((id) => this.row(id));
    await this.delay(name);
    return rows;
  }
}

export interface WorkerSettings {
  /** A name in the worker's table of stores. */
  client: string;
  port: number;
  /** Of all the servers, for a store that has several. */
  ports?: number[];
  /** Milliseconds that its clock is ahead. */
  skew?: number;
  options?: CacheOptions;
  /** Of the cache of `page`, which calls `find`. */
  outer?: CacheOptions;
  /** The folder of an earlier release, to run in place of this one. */
  release?: string;
}

export interface Worker {
  call(method: string, ...args: unknown[]): Promise<any>;
  kill(): Promise<void>;
}

/** Starts a process that ends with this one, at the latest. */
export async function startWorker(
  database: Database,
  settings: WorkerSettings,
  file = WORKER,
): Promise<Worker> {
  const child = fork(file, [JSON.stringify(settings)], { execArgv: [] });
  const exited = once(child, 'exit');
  const calls = new Map<number, (reply: { result?: unknown; error?: string }) => void>();
  const replyTo = (call: number) =>
    new Promise((resolve, reject) =>
      calls.set(call, ({ result, error }) => (error ? reject(new Error(error)) : resolve(result))),
    );
  // A message to a process that has died is lost, and its exit fails the call.
  const send = (message: object) => child.send(message, () => undefined);

  child.on('exit', () => calls.forEach((settle) => settle({ error: 'The worker has ended.' })));
  child.on('message', ({ call, serial, name, ids, ...reply }: any) => {
    if (call === undefined) {
      void database.query(name, ids).then((found) => send({ serial, found }));
    } else {
      calls.get(call)?.(reply);
      calls.delete(call);
    }
  });
  await replyTo(0);

  let lastCall = 0;
  return {
    call(method, ...args) {
      send({ call: ++lastCall, method, args });
      return replyTo(lastCall);
    },
    async kill() {
      child.kill('SIGKILL');
      await exited;
    },
  };
}
