import { randomBytes } from 'node:crypto';
import type {
  Group,
  GroupReply,
  JournalExchange,
  JournalReply,
  StoreConnection,
  Swap,
} from '../cache-store.js';
import type { ClientHolder } from './client-holder.js';
import { type Argument, type Driver, isReply, redacted } from './driver.js';
import { GroupCommand } from './groups.js';
import { RedisBroadcast } from './redis-broadcast.js';
import { GROUPS, READ, type Script } from './scripts.js';

const SCAN_PAGE = '500';

/** Errors are redacted: a command that waited for a connection fails with the error of its AUTH. */
export class RedisConnection implements StoreConnection {
  readonly broadcast: RedisBroadcast;

  constructor(private readonly holder: ClientHolder) {
    this.broadcast = new RedisBroadcast(holder);
  }

  connect(): Promise<void> {
    return this.holder.connect();
  }

  async get(keys: readonly string[]): Promise<(Buffer | undefined)[]> {
    if (keys.length === 0) return [];
    const driver = this.holder.ready();
    try {
      const replies = await (driver.cluster
        ? Promise.all(keys.map((key) => this.getFromShard(driver, key)))
        : driver.send('mget', prefixed(driver, keys)));
      return (replies as (Buffer | null)[]).map((bytes) => (bytes?.length ? bytes : undefined));
    } catch (error) {
      throw redacted(error);
    }
  }

  /** The keys of a group lie in different slots. And a store that wraps `swap` must see every write. */
  get runsGroups(): boolean {
    return this.holder.isStandalone && this.swap === RedisConnection.prototype.swap;
  }

  async run(groups: readonly Group[]): Promise<GroupReply[]> {
    const command = new GroupCommand(groups, this.holder.ready().keyPrefix);
    return command.repliesOf(await this.evaluate(GROUPS, command.keys, command.args));
  }

  async swap(swaps: readonly Swap[]): Promise<boolean[]> {
    if (swaps.length === 0) return [];
    const parts = this.holder.isStandalone ? [swaps] : swaps.map((swap) => [swap]);
    const replies = await Promise.all(parts.map((part) => this.run([{ swaps: part }])));
    return replies.flatMap(([{ held, refusal }]) => {
      if (refusal) throw refusal;
      return held;
    });
  }

  /** The latest of the masters' times, so that every process reads the same clock. */
  async now(): Promise<number> {
    try {
      const masters = await this.holder.ready().masters();
      return Math.max(...(await Promise.all(masters.map(timeOf))));
    } catch (error) {
      throw redacted(error);
    }
  }

  async *scan(prefix: string): AsyncIterable<string[]> {
    const driver = this.holder.ready();
    const pattern = `${(driver.keyPrefix + prefix).replace(/[\\*?[\]]/g, '\\$&')}*`;
    const start = Buffer.byteLength(driver.keyPrefix);
    for (const master of await driver.masters().catch(rethrowRedacted)) {
      let cursor = '0';
      do {
        this.holder.ready();
        const reply = await master
          .send('scan', [cursor, 'MATCH', pattern, 'COUNT', SCAN_PAGE])
          .catch(rethrowRedacted);
        const [next, keys] = reply as [Buffer, Buffer[]];
        cursor = String(next);
        // Empty pages too: each page has one timeout, and foreign keys may fill thousands of them.
        yield keys.map((key) => key.toString('utf8', start));
      } while (cursor !== '0');
    }
  }

  async journal(key: string, exchanges: readonly JournalExchange[]): Promise<JournalReply[]> {
    const onlyReads = this.runsGroups && exchanges.every(({ write }) => write.length === 0);
    const read = onlyReads ? await this.readJournal(key, exchanges) : undefined;
    if (read !== undefined) return read;
    const replies = await this.run(
      exchanges.map((exchange) => ({ journal: { ...exchange, key }, swaps: [] })),
    );
    return replies.map(({ journal }) => journal as JournalReply);
  }

  close(): Promise<void> {
    // The client goes first, so that a subscriber which renews at once is refused.
    this.holder.close();
    this.broadcast.reset();
    return Promise.resolve();
  }

  /** Gives `undefined` if there is no journal, which takes the script to begin. */
  private async readJournal(
    key: string,
    exchanges: readonly JournalExchange[],
  ): Promise<JournalReply[] | undefined> {
    const driver = this.holder.ready();
    const subjects = [...new Set(exchanges.flatMap(({ read }) => read))];
    const reply = await driver
      .send('hmget', [driver.keyPrefix + key, 'id', 'count', 'floor', ...subjects.map(String)])
      .catch((error) => (isReply(error, 'WRONGTYPE') ? [] : rethrowRedacted(error)));
    const [id, ...fields] = reply as (Buffer | null)[];
    const [count, floor, ...found] = fields.map((field) => Number(field?.toString()));
    if (!id || Number.isNaN(count + floor)) return undefined;
    const journal = String(id);
    const stamps = new Map(
      subjects.map((subject, at) => [subject, Number.isNaN(found[at]) ? floor : found[at]]),
    );
    return exchanges.map(({ read }) => ({
      journal,
      count,
      stamps: read.map((subject) => stamps.get(subject) as number),
    }));
  }

  private getFromShard(driver: Driver, key: string): Promise<unknown> {
    if (driver.readsReplicas) return this.evaluate(READ, [key], []);
    const name = driver.keyPrefix + key;
    return driver.send('get', [name], name).catch((error) => {
      if (!isReply(error, 'WRONGTYPE')) throw error;
    });
  }

  private async evaluate(
    script: Script,
    keys: readonly string[],
    args: Argument[],
  ): Promise<unknown> {
    const send = (command: string, body: string): Promise<unknown> => {
      const driver = this.holder.ready();
      const names = prefixed(driver, keys);
      return driver.send(command, [body, String(names.length), ...names, ...args], names[0]);
    };
    try {
      return await send('evalsha', script.sha).catch((error) => {
        if (!isReply(error, 'NOSCRIPT')) throw error;
        return send('eval', script.source);
      });
    } catch (error) {
      if (isReply(error, 'READONLY')) this.holder.leaveReplica();
      throw redacted(error);
    }
  }
}

function rethrowRedacted(error: unknown): never {
  throw redacted(error);
}

function prefixed({ keyPrefix }: Driver, keys: readonly string[]): string[] {
  return keyPrefix === '' ? (keys as string[]) : keys.map((key) => keyPrefix + key);
}

async function timeOf(master: Driver): Promise<number> {
  try {
    const [seconds, microseconds] = (await master.send('time', [])) as Buffer[];
    return Number(String(seconds)) * 1000 + Math.floor(Number(String(microseconds)) / 1000);
  } catch (error) {
    if (!isReply(error, 'NOPERM') && !isReply(error, 'ERR unknown command')) throw error;
    await master.send('ping', []);
    return Date.now();
  }
}
