/* Memcached's text protocol over one socket of `memcache-client`, which reconnects on demand. */
import type { Socket } from 'node:net';
import { nextTick } from 'node:process';
import { MemcacheClient } from 'memcache-client';
import type { Address } from './addresses.js';

/** The client gives up a socket after this long, unless the store's timeout is longer. */
const LEAST_PATIENCE = 2_000;
/** A pending connect cannot be cancelled, and keeps the process alive. */
const LONGEST_CONNECT = 5_000;
const REFUSALS = new Set(['NOT_STORED', 'EXISTS', 'NOT_FOUND']);

/** A CAS id. A restarted server gives the same ids again, so one counts only on its own socket. */
export interface Version {
  readonly id: string;
  readonly socket: Socket;
}

interface Item {
  readonly bytes: Buffer;
  readonly version: Version;
}

type Retrieved = Record<string, { value: Buffer; casUniq: string } | undefined>;

export class Wire {
  private readonly client: MemcacheClient;
  private closed = false;

  constructor({ host, port, name }: Address, timeout: number) {
    const patience = Math.max(LEAST_PATIENCE, timeout);
    // The client splits its address at every colon, which would break an IPv6 host.
    const server = { split: () => [host, String(port)], toString: () => name } as unknown as string;
    this.client = new MemcacheClient({
      server: { server, maxConnections: 1 },
      noDelay: true,
      cmdTimeout: patience,
      connectTimeout: Math.min(patience, LONGEST_CONNECT),
    });
    // The client would parse or decompress a foreign value by its flags, and fail the whole read over
    // it.
    Object.assign(this.client, { _unpackValue: ({ data }: { data: Buffer }) => data });
  }

  async gets(keys: readonly string[]): Promise<(Item | undefined)[]> {
    if (keys.length === 0) return [];
    const [found, socket] = await this.send<Retrieved>([`gets ${keys.join(' ')}`]);
    return keys.map((key) => {
      const item = Object.hasOwn(found, key) ? found[key] : undefined;
      return item && { bytes: item.value, version: { id: item.casUniq, socket } };
    });
  }

  store(
    command: 'set' | 'add' | 'append',
    key: string,
    value: Buffer,
    exptime: number,
  ): Promise<boolean> {
    return this.change([`${command} ${key} 0 ${exptime} ${value.length}`, value]);
  }

  cas(key: string, value: Buffer, exptime: number, { id, socket }: Version): Promise<boolean> {
    return this.change([`cas ${key} 0 ${exptime} ${value.length} ${id}`, value], socket);
  }

  async delete(key: string): Promise<void> {
    await this.change([`delete ${key}`]);
  }

  async stats(command: 'stats' | 'stats settings'): Promise<Map<string, string>> {
    const [{ STAT = [] }] = await this.send<{ STAT?: [string, string][] }>([command]);
    return new Map(STAT);
  }

  close(): void {
    this.closed = true;
    this.client.shutdown();
  }

  private async change(lines: (string | Buffer)[], only?: Socket): Promise<boolean> {
    try {
      await this.send(lines, only);
      return true;
    } catch (error) {
      if (REFUSALS.has((error as Error).message)) return false;
      throw error;
    }
  }

  private async send<T>(lines: (string | Buffer)[], only?: Socket): Promise<[T, Socket]> {
    if (this.closed) throw new Error('the connection is closed');
    let used!: Socket;
    const reply = await this.client.xsend((socket?: Socket) => {
      if (socket === undefined || (only !== undefined && socket !== only)) {
        throw new Error('the connection was lost');
      }
      used = socket;
      if (socket.writableCorked === 0) {
        // The commands of one tick leave in one system call.
        socket.cork();
        nextTick(() => socket.uncork());
      }
      for (const line of lines) {
        socket.write(line);
        socket.write('\r\n');
      }
    });
    return [reply as T, used];
  }
}
