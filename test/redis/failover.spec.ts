import { redisStore } from 'nestjs-caching';
import { HOST, until } from '../support/servers/process.js';
import { describeRedis, startRedisCluster, startRedisNode } from '../support/servers/redis.js';
import { CLUSTER, connected, disconnect, timed } from './clients.js';

const KEYS = Array.from({ length: 30 }, (_, id) => `key${id}`);

describeRedis('a Redis cluster whose master dies', () => {
  it('is used again by every client once a replica has taken over', async () => {
    const cluster = await startRedisCluster(['--repl-diskless-sync-delay', '0']);
    const replica = await startRedisNode();
    const [root, , master] = cluster.nodes;
    const clients: any[] = [];
    const connections = [];
    try {
      for (const node of cluster.nodes) {
        await node.command('CLUSTER', 'MEET', HOST, replica.port, replica.bus);
      }
      const id = await master.command('CLUSTER', 'MYID');
      await until(() => replica.command('CLUSTER', 'REPLICATE', id));
      await until(async () => /link_status:up/.test(await replica.command('INFO', 'replication')));
      // A takeover counts only once every node knows the replica, and it knows the highest epoch.
      for (const node of [...cluster.nodes, replica]) {
        await until(async () => {
          const nodes: string = await node.command('CLUSTER', 'NODES');
          return nodes.match(/master -/g)?.length === 3 && nodes.includes(`slave ${id}`);
        });
      }
      for (const kind of CLUSTER) {
        const client = await connected(kind, root.port);
        clients.push(client);
        connections.push(redisStore(client).open({ failed: () => undefined }));
      }

      await master.kill();
      await replica.command('CLUSTER', 'FAILOVER', 'TAKEOVER');

      for (const connection of connections) {
        await until(async () => {
          await connection.connect!();
          await timed(connection.now!());
          return timed(connection.get(KEYS));
        }, 30_000);
      }
    } finally {
      for (const connection of connections) await connection.close!();
      await Promise.allSettled(clients.map(disconnect));
      await Promise.all([replica.stop(), cluster.stop()]);
    }
  }, 120_000);
});
