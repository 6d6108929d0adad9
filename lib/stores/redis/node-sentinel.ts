import { EventEmitter } from 'node:events';
import {
  type Argument,
  type ClientState,
  type Emitter,
  ignore,
  type ServerDriver,
} from './driver.js';
import { COMMAND_OPTIONS, type NodeClient } from './node-redis.js';

type SentinelListener = (message: string) => void;

export interface NodeSentinel extends NodeClient {
  sendCommand(readonly: boolean, args: Argument[], options: object): Promise<unknown>;
  subscribe(channel: string, listener: SentinelListener): Promise<unknown>;
  unsubscribe(channel: string, listener: SentinelListener): Promise<unknown>;
}

/** What `createSentinel` of node-redis gives. */
export class NodeSentinelDriver implements ServerDriver {
  readonly errorEvents = ['error'];
  readonly changeEvents = ['client-error', 'topology-change'];
  readonly cluster = false;
  readonly readsReplicas = false;
  readonly keyPrefix: string;
  readonly client: Emitter;
  private lastTurn: Promise<unknown> = Promise.resolve();

  constructor(protected readonly sentinel: NodeSentinel) {
    this.client = sentinel;
    this.keyPrefix = String(sentinel._keyPrefix ?? '');
  }

  state(): ClientState {
    if (!this.sentinel.isOpen) return 'closed';
    return this.sentinel.isReady ? 'ready' : 'connecting';
  }

  /** After a failed attempt the client stays open, and tries no more. */
  connect(): Promise<unknown> {
    return this.sentinel.connect().catch((error) => {
      this.destroy();
      throw error;
    });
  }

  /**
   * Commands that start in the same microtask each ask the client's pool for a connection, and all but
   * the first wait until it is idle. Later ones share the first's.
   */
  send(command: string, args: Argument[]): Promise<unknown> {
    this.lastTurn = this.lastTurn.then(ignore).then(ignore).then(ignore);
    return this.lastTurn.then(() =>
      this.sentinel.sendCommand(false, [command, ...args], COMMAND_OPTIONS),
    );
  }

  masters(): Promise<ServerDriver[]> {
    return Promise.resolve([this]);
  }

  duplicate(): ServerDriver {
    return new Subscriber(this.sentinel);
  }

  subscribe(channel: string, received: SentinelListener): Promise<unknown> {
    return this.sentinel.subscribe(channel, received);
  }

  destroy(): void {
    Promise.resolve(this.sentinel.destroy?.()).catch(ignore);
  }
}

/** The client keeps a connection of its own for messages, which follows the master. */
class Subscriber extends NodeSentinelDriver {
  override readonly client = new EventEmitter() as unknown as Emitter;
  private readonly listeners: [channel: string, SentinelListener][] = [];

  override connect(): Promise<unknown> {
    return Promise.resolve();
  }

  override subscribe(channel: string, received: SentinelListener): Promise<unknown> {
    this.listeners.push([channel, received]);
    return super.subscribe(channel, received);
  }

  override destroy(): void {
    for (const [channel, listener] of this.listeners.splice(0))
      if (this.sentinel.isOpen) this.sentinel.unsubscribe(channel, listener).catch(ignore);
  }
}
