import { redisStore } from 'nestjs-caching';
import { HOST, until } from '../support/servers/process.js';
import { describeRedis, type RedisServer, startRedis } from '../support/servers/redis.js';
import { connected, disconnect, factory, SINGLE } from './clients.js';
import { bootCache, PATIENT } from './clients.support.js';

// As in a managed failover: the address leads to the new master, and open connections stay put.
describeRedis('a Redis master that becomes a replica', () => {
  let servers: RedisServer[];
  const start = () => startRedis(['--repl-diskless-sync-delay', '0']);
  beforeEach(async () => void (servers = await Promise.all([start(), start()])));
  afterEach(() => Promise.all(servers.map((server) => server.stop())));

  async function follow(replica: RedisServer, master: RedisServer) {
    await master.command('REPLICAOF', 'NO', 'ONE');
    await replica.command('REPLICAOF', HOST, master.port);
    await until(async () => /link_status:up/.test(await replica.command('INFO', 'replication')));
  }

  it.each(SINGLE)('is left by an owned $name, which evicts on the new master', async (kind) => {
    const [old, next] = servers;
    let address = old.port;
    const store = redisStore(() => factory(kind, address)(), PATIENT);
    const { cache } = await bootCache({ store });
    await cache.put(1, 'old');
    await follow(next, old);
    await follow(old, next);
    address = next.port;
    expect(await next.command('EXISTS', 'caching:users:1')).toBe(1);

    await expect(cache.evict(1)).rejects.toThrow(/READONLY/);
    await until(async () => (await next.command('EXISTS', 'caching:users:1')) === 0);
    await until(() => cache.put(1, 'new').then(() => true));
    expect(await cache.get(1)).toBe('new');
  });

  it.each([
    '',
    'ERR Error running script (call to f_ff967d0ae0e68b4f9e360fa91c54598bc25ad9b6): @user_script:3: ',
  ])('is left too when the refusal is worded as on Redis 6.2, after %j', async (start) => {
    const clients: any[] = [];
    const store = redisStore(() => {
      clients.push(factory(SINGLE[3], servers[0].port)());
      return clients.at(-1);
    }, PATIENT);
    const { cache } = await bootCache({ store });
    const refusal = `${start}@user_script: 3: -READONLY You can't write against a read only replica.`;
    clients[0].sendCommand = (command: any) =>
      command.name === 'evalsha'
        ? Promise.reject(new Error(refusal))
        : Object.getPrototypeOf(clients[0]).sendCommand.call(clients[0], command);

    await expect(cache.evict(1)).rejects.toThrow(/READONLY/);
    await until(() => cache.put(1, 'new').then(() => true));
    expect(clients).toHaveLength(2);
  });

  it('keeps a borrowed client, and gives no value whose eviction it refused', async () => {
    const [old, next] = servers;
    const client = await connected(SINGLE[2], old.port);
    const { app, cache } = await bootCache({ store: redisStore(client, PATIENT) });
    await cache.put(1, 'old');
    await follow(next, old);
    await follow(old, next);

    await expect(cache.evict(1)).rejects.toThrow(/READONLY/);
    expect(await cache.get(1)).toBeUndefined();
    expect(await client.ping()).toBe('PONG');
    await app.close();
    await disconnect(client);
  });
});
