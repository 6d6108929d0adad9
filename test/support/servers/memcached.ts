import { connect } from 'node:net';
import { userInfo } from 'node:os';
import { describeWith, findBinary } from './binary.js';
import { freePort, HOST, launch, type ServerProcess } from './process.js';

const binary = findBinary('memcached');

export const describeMemcached = describeWith(binary);

export interface MemcachedServer {
  port: number;
  address: string;
  /** Runs on a connection of its own, and gives the reply as Latin-1 text. */
  command(text: string): Promise<string>;
  stat(name: string): Promise<number>;
  /** Stops the process, and leaves its sockets open. */
  freeze(): void;
  thaw(): void;
  /** Kills it if it runs, and starts it again, empty, on the same port. */
  restart(): Promise<void>;
  stop(): Promise<void>;
}

export interface MemcachedPool {
  servers: MemcachedServer[];
  addresses: string[];
  /** The sum over all servers. */
  stat(name: string): Promise<number>;
  stop(): Promise<void>;
}

/** `args` are those of `memcached`, such as `['-m', '4']`. */
export async function startMemcached(args: string[] = [], host = HOST): Promise<MemcachedServer> {
  for (let tries = 1; ; tries++) {
    try {
      return await start(host, await freePort(), args);
    } catch (error) {
      // Another worker may take a port between its being found free and being used.
      if (tries === 5 || !/already in use/.test(String(error))) throw error;
    }
  }
}

export async function startMemcachedPool(size: number, args?: string[]): Promise<MemcachedPool> {
  const servers = await Promise.all(Array.from({ length: size }, () => startMemcached(args)));
  return {
    servers,
    addresses: servers.map(({ address }) => address),
    stat: async (name) =>
      (await Promise.all(servers.map((server) => server.stat(name)))).reduce((a, b) => a + b),
    stop: async () => void (await Promise.all(servers.map((server) => server.stop()))),
  };
}

async function start(host: string, port: number, args: string[]): Promise<MemcachedServer> {
  if (binary instanceof Error) throw binary;
  const address = `${host.includes(':') ? `[${host}]` : host}:${port}`;
  const user = process.getuid?.() === 0 ? ['-u', userInfo().username] : [];
  const all = ['-l', host, '-p', `${port}`, '-U', '0', '-t', '1', '-vv', ...user, ...args];

  const command = async (text: string) => {
    const socket = connect({ host, port }).setEncoding('latin1');
    socket.write(`${text}\r\nquit\r\n`, 'latin1');
    return (await socket.toArray()).join('');
  };
  const run = async (): Promise<ServerProcess> => {
    const started = await launch(binary, all, /server listening/);
    // It says that it is ready only at the level at which it also logs every command.
    await command('verbosity 0');
    return started;
  };

  let running = await run();
  return {
    port,
    address,
    command,
    stat: async (name) =>
      Number(new RegExp(`STAT ${name} (\\d+)`).exec(await command('stats'))?.[1]),
    freeze: () => running.signal('SIGSTOP'),
    thaw: () => running.signal('SIGCONT'),
    async restart() {
      await running.kill();
      running = await run();
    },
    stop: () => running.kill(),
  };
}
