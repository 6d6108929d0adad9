import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { HOST } from './process.js';

/** One client's connection through the proxy. */
export interface Link {
  /** All that the client has sent, as Latin-1 text, by which a test can choose a link. */
  sent: string;
  /** `'swallow'` delivers requests and drops replies. `'silent'` drops both. */
  mode: 'pass' | 'swallow' | 'silent';
  cut: () => void;
}

export interface TcpProxy {
  port: number;
  url: string;
  /** The open connections, oldest first. */
  links: Link[];
  /** How often a client has spoken first or after a reply. A test may reset it. */
  roundTrips: number;
  /** Milliseconds for which replies are held back, to be delivered together. */
  delay: number;
  /** While `true`, new connections are dropped at once. */
  refusing: boolean;
  cut(which?: (link: Link) => boolean): void;
  swallowReplies(which?: (link: Link) => boolean): void;
  silence(which?: (link: Link) => boolean): void;
  /** Delivers half of the next reply, and cuts its connection. */
  cutMidReply(): void;
  stop(): Promise<void>;
}

/** Stands between clients and a loopback server. Faults apply to the connections open at the time. */
export async function startProxy(target: number): Promise<TcpProxy> {
  let cutNextReply = false;

  function accept(client: Socket): void {
    if (proxy.refusing) return void client.destroy();
    const upstream = connect({ port: target, host: HOST, noDelay: true });
    const link: Link = {
      sent: '',
      mode: 'pass',
      cut() {
        proxy.links = proxy.links.filter((other) => other !== link);
        client.destroy();
        upstream.destroy();
      },
    };
    proxy.links.push(link);
    for (const socket of [client, upstream]) socket.on('error', link.cut).on('close', link.cut);

    let answered = true;
    client.on('data', (chunk: Buffer) => {
      link.sent += chunk.toString('latin1');
      if (answered) proxy.roundTrips++;
      answered = false;
      if (link.mode !== 'silent') upstream.write(chunk);
    });
    const held: Buffer[] = [];
    upstream.on('data', (chunk: Buffer) => {
      if (proxy.delay === 0 && held.length === 0) deliver(chunk);
      else if (held.push(chunk) === 1)
        setTimeout(() => deliver(Buffer.concat(held.splice(0))), proxy.delay);
    });

    function deliver(chunk: Buffer): void {
      if (link.mode !== 'pass') return;
      answered = true;
      if (!cutNextReply) return void client.write(chunk);
      cutNextReply = false;
      link.mode = 'silent';
      client.write(chunk.subarray(0, chunk.length >> 1), link.cut);
    }
  }

  const server = createServer({ noDelay: true }, accept).listen(0, HOST);
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  const onChosen =
    (action: (link: Link) => unknown) =>
    (which: (link: Link) => boolean = () => true) =>
      proxy.links.filter(which).forEach(action);

  const proxy: TcpProxy = {
    port,
    url: `redis://${HOST}:${port}`,
    links: [],
    roundTrips: 0,
    delay: 0,
    refusing: false,
    cut: onChosen((link) => link.cut()),
    swallowReplies: onChosen((link) => (link.mode = 'swallow')),
    silence: onChosen((link) => (link.mode = 'silent')),
    cutMidReply: () => void (cutNextReply = true),
    async stop() {
      proxy.cut();
      await new Promise((resolve) => server.close(resolve));
    },
  };
  return proxy;
}
