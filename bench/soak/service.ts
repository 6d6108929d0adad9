import { once } from 'node:events';
import { type AddressInfo, connect, createServer } from 'node:net';
import { HOST } from '../../test/support/servers/process.js';
import type { RedisServer } from '../../test/support/servers/redis.js';

/** Redis as a host offers it: one address, which leads new connections to whichever server is the master. */
export interface Service {
  readonly url: string;
  master: RedisServer;
}

export async function startService(master: RedisServer): Promise<Service> {
  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ port: service.master.port, host: HOST, noDelay: true });
    const cut = (): void => void (client.destroy(), upstream.destroy());
    for (const socket of [client, upstream]) socket.on('error', cut).on('close', cut);
    client.pipe(upstream).pipe(client);
  });
  await once(server.listen(0, HOST).unref(), 'listening');
  const service: Service = {
    url: `redis://${HOST}:${(server.address() as AddressInfo).port}`,
    master,
  };
  return service;
}
