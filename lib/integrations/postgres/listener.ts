import { implementing, invalidOption } from '../../options/readers.js';
import { NAME } from './triggers.js';

/** For connecting, and for each answer. */
const PATIENCE = 5_000;
const GRACE = 500;
const EXPECTED = 'a new pg.Client, and no Pool';

/** A `Client` of `pg` that is not connected yet. */
export interface PostgresClient {
  connect(): Promise<unknown>;
  query(sql: string): Promise<{ rows: unknown[] }>;
  end(): Promise<unknown>;
  on(event: 'notification', listener: (message: { payload?: string }) => void): unknown;
  on(event: 'error', listener: (error: Error) => void): unknown;
}

/** One connection that listens. After its first failure every operation rejects. */
export class FeedListener {
  private client?: PostgresClient;
  private failure?: Error;
  private readonly waiting = new Set<(error: Error) => void>();

  constructor(private readonly failed: () => void) {}

  async open(
    newClient: () => unknown,
    heard: (payload: string | undefined) => void,
  ): Promise<void> {
    const path = "The result of postgresChanges's factory";
    const made = await this.within(Promise.resolve().then(newClient));
    const client = implementing<PostgresClient>(['connect', 'query', 'end', 'on'], EXPECTED)(
      made,
      path,
    );
    if ('totalCount' in client) throw invalidOption(path, EXPECTED, made);
    this.client = client;
    client.on('error', (error) => this.fail(error));
    client.on('notification', ({ payload }) => heard(payload));
    await this.within(client.connect());
    await this.query(`LISTEN ${NAME}`);
  }

  readonly query = async (sql: string): Promise<unknown[]> => {
    if (this.failure) throw this.failure;
    return (await this.within((this.client as PostgresClient).query(sql))).rows;
  };

  close(): void {
    const { client } = this;
    this.client = undefined;
    this.fail(new Error('the connection was closed'));
    client?.end().catch(() => undefined);
    // `end` waits for the server, which may be frozen.
    (
      client as { connection?: { stream?: { destroy?(): void } } } | undefined
    )?.connection?.stream?.destroy?.();
  }

  private fail(error: Error): void {
    if (this.failure) return;
    this.failure = error;
    for (const reject of this.waiting) reject(error);
    this.failed();
  }

  private within<T>(work: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const fail = (): void => this.fail(new Error(`no answer in ${PATIENCE} ms`));
      // After a pause of this process, timers run before the answers that came meanwhile are read.
      let timer = setTimeout(
        () => (timer = setTimeout(fail, GRACE).unref()),
        PATIENCE - GRACE,
      ).unref();
      if (this.failure) reject(this.failure);
      this.waiting.add(reject);
      void work.then(resolve, reject).finally(() => {
        clearTimeout(timer);
        this.waiting.delete(reject);
      });
    });
  }
}
