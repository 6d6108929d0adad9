import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describeWith, findBinary } from './binary.js';
import { freePort, HOST, launch, type ServerProcess, until } from './process.js';
import { type Argument, send } from './resp.js';

const SLOTS = 16_384;
const binary = findBinary('redis-server');

export const describeRedis = describeWith(binary);

export interface RedisServer {
  port: number;
  url: string;
  /** Runs on a connection of its own. Bytes come back as Latin-1 text. */
  command<T = any>(...args: Argument[]): Promise<T>;
  /** Stops the process, and leaves its sockets open. */
  freeze(): void;
  thaw(): void;
  kill(): Promise<void>;
  /** Kills it if it runs, and starts it again on the same port and folder. */
  restart(): Promise<void>;
  stop(): Promise<void>;
}

export interface RedisCluster {
  nodes: RedisServer[];
  stop(): Promise<void>;
}

/** `args` are those of `redis-server`, such as `['--maxmemory', '2mb']`. */
export function startRedis(args: string[] = []): Promise<RedisServer> {
  return retryingPorts(() => start(args));
}

/** A server that can join a cluster, and has not yet. */
export function startRedisNode(args: string[] = []): Promise<RedisServer & { bus: number }> {
  return retryingPorts(async () => {
    // The default, 10,000 above the port, may be taken or out of range.
    const bus = await freePort();
    const server = await start(['--cluster-enabled', 'yes', '--cluster-port', `${bus}`, ...args]);
    return { ...server, bus };
  });
}

/** One node with every slot takes the steps of a cluster, and can stand behind one proxy. */
export async function startSlottedRedis(): Promise<RedisServer> {
  const node = await startRedisNode();
  await node.command('CLUSTER', 'ADDSLOTSRANGE', 0, 16_383);
  await until(async () => /cluster_state:ok/.test(await node.command('CLUSTER', 'INFO')));
  return node;
}

/** Three masters with no replicas. */
export async function startRedisCluster(args: string[] = []): Promise<RedisCluster> {
  const nodes = await Promise.all([0, 1, 2].map(() => startRedisNode(args)));
  const stop = async () => void (await Promise.all(nodes.map((node) => node.stop())));
  const firstSlot = (index: number) => Math.floor((SLOTS * index) / nodes.length);
  try {
    for (const [index, node] of nodes.entries()) {
      await node.command('CLUSTER', 'SET-CONFIG-EPOCH', index + 1);
      await node.command('CLUSTER', 'ADDSLOTSRANGE', firstSlot(index), firstSlot(index + 1) - 1);
      for (const { port, bus } of nodes.slice(0, index)) {
        await node.command('CLUSTER', 'MEET', HOST, port, bus);
      }
    }
    for (const node of nodes) {
      await until(async () => /cluster_state:ok/.test(await node.command('CLUSTER', 'INFO')));
    }
  } catch (error) {
    await stop();
    throw error;
  }
  return { nodes, stop };
}

const PROMPT_SYNC = ['--repl-diskless-sync-delay', '0'];

/** Resolves once it has caught up. */
export async function startReplica(master: RedisServer): Promise<RedisServer> {
  await master.command('CONFIG', 'SET', 'repl-diskless-sync-delay', 0);
  const replica = await startRedis([...PROMPT_SYNC, '--replicaof', HOST, `${master.port}`]);
  await untilReplicating(replica);
  return replica;
}

/** Gives one master of a cluster a replica, and resolves once that could take over. */
export async function startClusterReplica(
  cluster: RedisCluster,
  master: RedisServer,
): Promise<RedisServer> {
  await master.command('CONFIG', 'SET', 'repl-diskless-sync-delay', 0);
  const replica = await startRedisNode();
  for (const node of cluster.nodes)
    await node.command('CLUSTER', 'MEET', HOST, replica.port, replica.bus);
  const id = await master.command('CLUSTER', 'MYID');
  await until(() => replica.command('CLUSTER', 'REPLICATE', id));
  await untilReplicating(replica);
  // A takeover counts only once every node knows the replica, and it knows the highest epoch.
  for (const node of [...cluster.nodes, replica]) {
    await until(async () => {
      const nodes: string = await node.command('CLUSTER', 'NODES');
      return nodes.match(/master -/g)?.length === 3 && nodes.includes(`slave ${id}`);
    });
  }
  return replica;
}

const untilReplicating = (replica: RedisServer) =>
  until(async () => /link_status:up/.test(await replica.command('INFO', 'replication')));

/** One Sentinel, which watches the master as `main`. It resolves once that knows a replica. */
export async function startSentinel(master: RedisServer): Promise<RedisServer> {
  const settings = [
    `monitor main ${HOST} ${master.port} 1`,
    'down-after-milliseconds main 1000',
    'failover-timeout main 3000',
  ];
  const sentinel = await retryingPorts(() =>
    start(['--sentinel'], settings.map((line) => `sentinel ${line}\n`).join('')),
  );
  await until(async () =>
    (await sentinel.command('SENTINEL', 'REPLICAS', 'main')).flat().includes('ok'),
  );
  return sentinel;
}

/** Another worker may take a port between its being found free and being used. */
async function retryingPorts<T>(attempt: () => Promise<T>): Promise<T> {
  for (let tries = 1; ; tries++) {
    try {
      return await attempt();
    } catch (error) {
      if (tries === 5 || !/already in use/.test(String(error))) throw error;
    }
  }
}

async function start(args: string[], sentinel?: string): Promise<RedisServer> {
  if (binary instanceof Error) throw binary;
  const port = await freePort();
  const folder = mkdtempSync(join(tmpdir(), 'redis-'));
  const defaults = ['--bind', HOST, '--port', `${port}`, '--dir', folder, '--save', ''];
  if (sentinel !== undefined) {
    writeFileSync(join(folder, 'sentinel.conf'), sentinel);
    defaults.splice(-2);
    defaults.unshift(join(folder, 'sentinel.conf'));
  }
  const password = args.indexOf('--requirepass');
  const login = password < 0 ? [] : [['AUTH', args[password + 1]]];
  let running: ServerProcess | undefined;

  const server: RedisServer = {
    port,
    url: `redis://${HOST}:${port}`,
    command: (...command) => send(port, [...login, command]),
    freeze: () => running?.signal('SIGSTOP'),
    thaw: () => running?.signal('SIGCONT'),
    kill: async () => running?.kill(),
    async restart() {
      await server.kill();
      running = await retryingPorts(() =>
        launch(binary, [...defaults, ...args], /ready to accept connections|\+monitor/i),
      );
    },
    async stop() {
      await server.kill();
      rmSync(folder, { recursive: true, force: true });
    },
  };
  try {
    await server.restart();
  } catch (error) {
    await server.stop();
    throw error;
  }
  return server;
}
