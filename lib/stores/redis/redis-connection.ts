import { randomBytes } from 'node:crypto';
import type { JournalExchange, JournalReply, StoreConnection, Swap } from '../cache-store.js';
import { differOnlyInExpiry, HEAD_BYTES } from '../record.js';
import type { ClientHolder } from './client-holder.js';
import { type Argument, type Driver, isReply, redacted } from './driver.js';
import { RedisBroadcast } from './redis-broadcast.js';
import { JOURNAL, READ, type Script, SWAP } from './scripts.js';

const SCAN_PAGE = '500';
const REPLACES = Buffer.from('=');
const EXTENDS = Buffer.from('~');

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

  async swap(swaps: readonly Swap[]): Promise<boolean[]> {
    if (swaps.length === 0) return [];
    const groups = this.holder.ready().cluster ? swaps.map((swap) => [swap]) : [swaps];
    const replies = await Promise.all(
      groups.map((group) => {
        const keys = group.map(({ key }) => key);
        return this.run(SWAP, keys, group.flatMap(swapArguments));
      }),
    );
    return replies.flat().map((held) => Number(held) === 1);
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
    const numbers = exchanges.flatMap(({ read, write }) =>
      [read.length, write.length].concat(read, write),
    );
    const reply = await this.run(JOURNAL, [key], [randomText(), ...numbers.map(String)]);
    const [id, ...replies] = reply as [Buffer, ...unknown[][]];
    const journal = String(id);
    return replies.map(([count, ...stamps]) => ({
      journal,
      count: Number(count),
      stamps: stamps.map(Number),
    }));
  }

  close(): Promise<void> {
    // The client goes first, so that a subscriber which renews at once is refused.
    this.holder.close();
    this.broadcast.reset();
    return Promise.resolve();
  }

  private getFromShard(driver: Driver, key: string): Promise<unknown> {
    if (driver.readsReplicas) return this.run(READ, [key], []);
    const name = driver.keyPrefix + key;
    return driver.send('get', [name], name).catch((error) => {
      if (!isReply(error, 'WRONGTYPE')) throw error;
    });
  }

  private async run(script: Script, keys: readonly string[], args: Argument[]): Promise<unknown> {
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

function swapArguments({ expected, value, ttl }: Swap): Argument[] {
  const expiry = ttl <= Number.MAX_SAFE_INTEGER ? String(Math.max(1, Math.ceil(ttl))) : '';
  return [conditionOf(expected, value), value ?? '', expiry];
}

function conditionOf(expected: Swap['expected'], value: Swap['value']): Argument {
  if (expected === undefined) return '';
  if (expected === null) return REPLACES;
  const kind = value !== null && differOnlyInExpiry(expected, value) ? EXTENDS : REPLACES;
  return Buffer.concat([kind, expected.subarray(0, HEAD_BYTES)]);
}

function randomText(): string {
  return randomBytes(9).toString('base64url');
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
