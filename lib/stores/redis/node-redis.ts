import {
  type Argument,
  type ClientState,
  type Emitter,
  ignore,
  type ServerDriver,
} from './driver.js';

export interface NodeClient extends Emitter {
  readonly isOpen: boolean;
  /** Clusters have this flag from version 6. */
  readonly isReady?: boolean;
  /** Clients have a key prefix from version 6. */
  readonly _keyPrefix?: Argument;
  connect(): Promise<unknown>;
  disconnect(): Promise<unknown>;
  /** Clients have this method from version 5. */
  destroy?(): void;
}

export interface NodeRedis extends NodeClient {
  readonly options?: { legacyMode?: boolean; socket?: object };
  /** The promise API of version 4 in legacy mode. */
  readonly v4: Pick<NodeRedis, 'sendCommand'>;
  sendCommand(args: Argument[], options: object): Promise<unknown>;
  duplicate(overrides: object): NodeRedis;
  subscribe(channel: string, received: (message: string) => void): Promise<unknown>;
  unref(): void;
}

const BULK_STRING = 36;

/**
 * Options for replies as Buffers. Version 4 reads the first, and later versions the rest. A timeout
 * would cost a timer for each command.
 */
export const COMMAND_OPTIONS = {
  returnBuffers: true,
  typeMapping: { [BULK_STRING]: Buffer },
  timeout: undefined,
};

export class NodeRedisDriver implements ServerDriver {
  readonly errorEvents = ['error'];
  readonly changeEvents = ['reconnecting', 'ready'];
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

export function shut(client: NodeClient): void {
  try {
    if (client.destroy) client.destroy();
    else client.disconnect().catch(ignore);
  } catch {
    // The client was closed already.
  }
}
