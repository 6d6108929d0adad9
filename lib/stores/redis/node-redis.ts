import {
  type Argument,
  type ClientState,
  type Driver,
  type Emitter,
  ignore,
  type ServerDriver,
} from './driver.js';

interface Common extends Emitter {
  readonly isOpen: boolean;
  /** Clusters have it from version 6. */
  readonly isReady?: boolean;
  /** From version 6. */
  readonly _keyPrefix?: Argument;
  connect(): Promise<unknown>;
  disconnect(): Promise<unknown>;
  /** From version 5. */
  destroy?(): void;
}

export interface NodeRedis extends Common {
  readonly options?: { legacyMode?: boolean; socket?: object };
  /** The promise API of version 4 in legacy mode. */
  readonly v4: Pick<NodeRedis, 'sendCommand'>;
  sendCommand(args: Argument[], options: object): Promise<unknown>;
  duplicate(overrides: object): NodeRedis;
  subscribe(channel: string, received: (message: string) => void): Promise<unknown>;
  unref(): void;
}

interface ClusterNode {
  readonly id: string;
  /** In version 4, a promise while it connects. */
  readonly client?: NodeRedis | Promise<NodeRedis>;
}

export interface NodeCluster extends Common {
  readonly masters: readonly ClusterNode[];
  readonly replicas: readonly ClusterNode[];
  nodeClient(node: ClusterNode): NodeRedis | Promise<NodeRedis>;
  sendCommand(
    key: string | undefined,
    readonly: boolean,
    args: Argument[],
    options: object,
  ): Promise<unknown>;
}

/** A range in the reply to CLUSTER SLOTS. */
type SlotRange = [from: number, to: number, master: [host: Buffer, port: number, id: Buffer]];

const BULK_STRING = 36;
const FAILOVER_POLL_MS = 1_000;

/** Version 4 reads the first, and later ones the rest. Their timeout would cost a timer per command. */
const COMMAND_OPTIONS = {
  returnBuffers: true,
  typeMapping: { [BULK_STRING]: Buffer },
  timeout: undefined,
};

export class NodeRedisDriver implements ServerDriver {
  readonly errorEvents = ['error'];
  readonly cluster = false;
  readonly readsReplicas = false;
  readonly keyPrefix: string;
  private readonly commands: NodeRedis['v4'];
  /** Whether a socket is being opened. Known only for a client that we connected. */
  private dialing = false;
  private afterDialing = ignore;

  constructor(readonly client: NodeRedis) {
    this.keyPrefix = String(client._keyPrefix ?? '');
    this.commands = client.options?.legacyMode ? client.v4 : client;
  }

  state(): ClientState {
    if (!this.client.isOpen) return 'closed';
    return this.client.isReady ? 'ready' : 'connecting';
  }

  connect(): Promise<unknown> {
    const dialed = (): void => {
      this.dialing = false;
      this.afterDialing();
    };
    this.client.on('connect', dialed);
    this.client.on('error', dialed);
    this.client.on('reconnecting', () => (this.dialing = true));
    this.dialing = true;
    return this.client.connect();
  }

  send(command: string, args: Argument[]): Promise<unknown> {
    return this.commands.sendCommand([command, ...args], COMMAND_OPTIONS);
  }

  masters(): Promise<ServerDriver[]> {
    return Promise.resolve([this]);
  }

  duplicate(): ServerDriver {
    const socket = { ...this.client.options?.socket, reconnectStrategy: false };
    return new NodeRedisDriver(
      this.client.duplicate({ socket, legacyMode: false, clientSideCache: undefined }),
    );
  }

  subscribe(channel: string, received: (message: string) => void): Promise<unknown> {
    return this.client.subscribe(channel, received);
  }

  /** Before version 6, a socket that opens after its client was closed can never be closed. */
  destroy(): void {
    this.afterDialing = ignore;
    if (this.dialing && this.client.isOpen) {
      this.afterDialing = () => void setImmediate(() => this.destroy());
      return;
    }
    if (this.state() === 'connecting') this.client.on('connect', () => this.client.unref());
    shut(this.client);
  }
}

export class NodeClusterDriver implements Driver {
  readonly errorEvents = ['error', 'node-error'];
  readonly cluster = true;
  readonly readsReplicas = false;
  readonly keyPrefix: string;
  private discovery: Promise<unknown> | undefined;
  private nextFailoverPoll = 0;

  constructor(readonly client: NodeCluster) {
    this.keyPrefix = String(client._keyPrefix ?? '');
  }

  /** Each node has an offline queue of its own, so the cluster is as ready as its worst master. */
  state(): ClientState {
    const { isOpen, isReady, masters } = this.client;
    if (!isOpen) return 'closed';
    let ready = isReady !== false && masters.length > 0;
    for (const { client } of masters) {
      if (client === undefined || 'then' in client) continue;
      if (!client.isOpen) return 'closed';
      if (!client.isReady) ready = false;
    }
    return ready ? 'ready' : 'connecting';
  }

  connect(): Promise<unknown> {
    return (this.discovery = this.client.connect().finally(() => (this.discovery = undefined)));
  }

  send(command: string, args: Argument[], key?: string): Promise<unknown> {
    return this.client.sendCommand(key, false, [command, ...args], COMMAND_OPTIONS);
  }

  masters(): Promise<ServerDriver[]> {
    // A master is listed once for each of its ranges of slots.
    return Promise.all(
      Array.from(
        new Set(this.client.masters),
        async (node) => new NodeRedisDriver(await this.client.nodeClient(node)),
      ),
    );
  }

  /**
   * Before version 6, only a MOVED makes the client read the slots again, and a dead master sends
   * none. Commands with no routing key go to each node in turn, so one of these reads earns a MOVED.
   */
  async followFailover(key: string): Promise<void> {
    const { isReady, masters, replicas } = this.client;
    if (isReady !== undefined || performance.now() < this.nextFailoverPoll) return;
    const opened = masters.flatMap(({ id, client }) =>
      client === undefined || 'then' in client ? [] : [{ id, client }],
    );
    const lost = opened.filter(({ client }) => !client.isReady);
    const witness = opened.find(({ client }) => client.isReady)?.client;
    if (lost.length === 0 || witness === undefined) return;

    this.nextFailoverPoll = performance.now() + FAILOVER_POLL_MS;
    try {
      const ranges = await witness.sendCommand(['cluster', 'slots'], COMMAND_OPTIONS);
      const owners = new Set((ranges as SlotRange[]).map(([, , [, , id]]) => String(id)));
      if (lost.every(({ id }) => owners.has(id))) return;
      await Promise.all(
        [...masters, ...replicas].map(() => this.send('get', [this.keyPrefix + key])),
      );
    } catch {
      // The read that went to the dead master fails, and the next poll makes up for anything else.
    }
  }

  destroy(): void {
    // A discovery that is under way goes on to connect to the nodes that it finds.
    void this.discovery?.catch(ignore).then(() => this.destroy());
    const nodes = [...this.client.masters, ...this.client.replicas].map((node) => node.client);
    shut(this.client);
    // The cluster stops closing its nodes at the first that is closed already.
    for (const node of nodes) {
      Promise.resolve(node).then((open) => open?.isOpen && shut(open), ignore);
    }
  }
}

function shut(client: Common): void {
  try {
    if (client.destroy) client.destroy();
    else client.disconnect().catch(ignore);
  } catch {
    // It was closed already.
  }
}
