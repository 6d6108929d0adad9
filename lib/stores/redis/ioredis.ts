import type { Argument, ClientState, ClusterDriver, Emitter, ServerDriver } from './driver.js';

interface IoClient extends Emitter {
  readonly status: string;
  readonly options: { keyPrefix?: Argument; scaleReads?: unknown; host?: string; port?: number };
  callBuffer(command: string, args: Argument[]): Promise<unknown>;
  sendCommand(command: unknown): unknown;
  connect(): Promise<unknown>;
  disconnect(): void;
}

export interface IoRedis extends IoClient {
  readonly connector?: { disconnectTimeout?: number };
  duplicate(overrides: object): IoRedis;
  subscribe(channel: string): Promise<unknown>;
}

export interface IoCluster extends IoClient {
  /** For each slot, the addresses of its master and then its replicas. */
  readonly slots: readonly (readonly string[] | undefined)[];
  nodes(role: 'all' | 'master'): IoRedis[];
  refreshSlotsCache(): void;
}

abstract class IoDriver<Client extends IoClient> {
  readonly keyPrefix: string;
  /**
   * Sends commands as they are given. Auto-pipelining loses the command's name in `callBuffer`, and
   * on a cluster groups scripts by their hash instead of their key.
   */
  private readonly verbatim: IoClient;
  /** The arguments of the command that is being sent. */
  private args: Argument[] = [];

  constructor(readonly client: Client) {
    this.keyPrefix = String(client.options.keyPrefix ?? '');
    this.verbatim = Object.create(client, {
      options: { value: { ...client.options, keyPrefix: '', enableAutoPipelining: false } },
      sendCommand: {
        value: (command: object) => client.sendCommand(Object.assign(command, { args: this.args })),
      },
    }) as IoClient;
  }

  state(): ClientState {
    const { status } = this.client;
    if (status === 'ready') return 'ready';
    if (status === 'wait') return 'lazy';
    return status === 'end' ? 'closed' : 'connecting';
  }

  connect(): Promise<unknown> {
    return this.client.connect();
  }

  send(command: string, args: Argument[]): Promise<unknown> {
    this.args = args;
    // ioredis flattens a command's arguments, which takes a fifth of the time of a batch of evictions. So it
    // is shown only the buffers, from which it chooses how to write, and `sendCommand` puts the rest back.
    return this.verbatim.callBuffer(
      command,
      args.filter((arg) => typeof arg !== 'string'),
    );
  }
}

export class IoRedisDriver extends IoDriver<IoRedis> implements ServerDriver {
  readonly errorEvents = ['error'];
  readonly changeEvents = ['ready'];
  readonly cluster = false;
  readonly readsReplicas = false;

  masters(): Promise<ServerDriver[]> {
    return Promise.resolve([this]);
  }

  duplicate(): ServerDriver {
    return new IoRedisDriver(this.client.duplicate({ lazyConnect: true, retryStrategy: null }));
  }

  subscribe(channel: string, received: (message: string) => void): Promise<unknown> {
    this.client.on('message', (from: string, message: string) => {
      if (from === channel) received(message);
    });
    return this.client.subscribe(channel);
  }

  destroy(): void {
    hurry(this.client);
    this.client.disconnect();
  }
}

export class IoClusterDriver extends IoDriver<IoCluster> implements ClusterDriver {
  readonly errorEvents = ['error', 'node error'];
  readonly changeEvents = ['+node', '-node', 'ready'];
  readonly cluster = true;
  readonly readsReplicas = this.client.options.scaleReads !== 'master';

  owners(): string[] {
    return [...new Set(this.client.slots.flatMap((owners) => owners?.[0] ?? []))];
  }

  ownerOf(slot: number): string | undefined {
    return this.client.slots[slot]?.[0];
  }

  masterOf(slot: number): ServerDriver | undefined {
    const address = this.ownerOf(slot);
    const node = this.connected().find(
      ({ options }) => `${options.host}:${options.port}` === address,
    );
    return node && new IoRedisDriver(node);
  }

  /** The client forgets a node that drops its connection, and then asks another, which sends it on. */
  reaches(): boolean {
    return true;
  }

  masters(): Promise<ServerDriver[]> {
    return Promise.resolve(this.connected().map((node) => new IoRedisDriver(node)));
  }

  followFailover(): Promise<void> {
    this.client.refreshSlotsCache();
    return Promise.resolve();
  }

  destroy(): void {
    this.client.nodes('all').forEach(hurry);
    this.client.disconnect();
  }

  private connected(): IoRedis[] {
    return this.client.nodes('master').filter(({ status }) => status !== 'reconnecting');
  }
}

/** Otherwise closing keeps the process alive for two seconds when the server is frozen or gone. */
function hurry({ connector }: IoRedis): void {
  if (connector) connector.disconnectTimeout = 0;
}
