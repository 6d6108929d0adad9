import { once } from 'node:events';
import { type AddressInfo, connect, createServer } from 'node:net';
import { HOST } from '../test/support/servers/process.js';

/** Gives a port that leads to `target`, and holds each reply back for a millisecond. */
export async function oneMillisecondAway(target: number): Promise<number> {
  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ port: target, host: HOST, noDelay: true });
    const cut = (): void => void (client.destroy(), upstream.destroy());
    for (const socket of [client, upstream]) socket.on('error', cut).on('close', cut);
    client.pipe(upstream).on('data', (chunk: Buffer) => setTimeout(() => client.write(chunk), 1));
  });
  await once(server.listen(0, HOST).unref(), 'listening');
  return (server.address() as AddressInfo).port;
}
