import { messageOf } from '../../util/errors.js';
import { Unfinished } from '../../util/unfinished.js';
import {
  type Argument,
  type ClientState,
  type ClusterDriver,
  ignore,
  isReply,
  type ServerDriver,
} from './driver.js';
import {
  COMMAND_OPTIONS,
  type NodeClient,
  type NodeRedis,
  NodeRedisDriver,
  shut,
} from './node-redis.js';
import { slotOf } from './slots.js';

interface ClusterNode {
  readonly id: string;
  readonly address: string;
  /** The node's client. In version 4, it is a promise while it connects. */
  readonly client?: NodeRedis | Promise<NodeRedis>;
}

export interface NodeCluster extends NodeClient {
  readonly slots: readonly ({ readonly master: ClusterNode } | undefined)[];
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

/** Enough hash tags to fall on each shard of any usual cluster. */
const TAGS = Array.from({ length: 1_000 }, (_, tag) => tag);

const clientOf = ({ client }: ClusterNode): NodeRedis | undefined =>
  client === undefined || 'then' in client ? undefined : client;

/** A node that has no client yet connects at its first command. */
const isUsable = (node: ClusterNode): boolean => clientOf(node)?.isReady !== false;

const isRedirection = (error: unknown): boolean =>
  isReply(error, 'ASK ') || isReply(error, 'MOVED ');

export class NodeClusterDriver implements ClusterDriver {
  readonly errorEvents = ['error', 'node-error'];
  readonly changeEvents = [...this.errorEvents, 'node-connect'];
  readonly cluster = true;
  readonly readsReplicas = false;
  readonly keyPrefix: string;
  private readonly commands = new Unfinished();
  private discovery: Promise<unknown> | undefined;

  constructor(readonly client: NodeCluster) {
    this.keyPrefix = String(client._keyPrefix ?? '');
  }

  state(): ClientState {
    const { isOpen, isReady, masters } = this.client;
    if (!isOpen || masters.some((node) => clientOf(node)?.isOpen === false)) return 'closed';
    return isReady !== false && this.discovery === undefined && masters.some(isUsable)
      ? 'ready'
      : 'connecting';
  }

  owners(): string[] {
    return [...new Set(this.client.masters.map(({ address }) => address))];
  }

  ownerOf(slot: number): string | undefined {
    return this.client.slots[slot]?.master.address;
  }

  masterOf(slot: number): ServerDriver | undefined {
    const master = this.client.slots[slot]?.master;
    const client = master && clientOf(master);
    return client && new NodeRedisDriver(client);
  }

  reaches(slot: number): boolean {
    const master = this.client.slots[slot]?.master;
    return master !== undefined && isUsable(master);
  }

  connect(): Promise<unknown> {
    return (this.discovery = this.client.connect().finally(() => (this.discovery = undefined)));
  }

  send(command: string, args: Argument[], key?: string): Promise<unknown> {
    const words = [command, ...args];
    const isVersion4 = this.client.destroy === undefined;
    return this.commands.during(
      isVersion4 && key !== undefined ? this.followAsk(key, words) : this.route(key, words),
    );
  }

  masters(): Promise<ServerDriver[]> {
    // A master is listed once for each of its ranges of slots.
    return Promise.all(
      Array.from(
        new Set(this.client.masters.filter(isUsable)),
        async (node) => new NodeRedisDriver(await this.client.nodeClient(node)),
      ),
    );
  }

  /**
   * Only a MOVED makes the client read the slots again. So a live master is asked for a key that it
   * does not have.
   */
  async followFailover(prefix: string): Promise<void> {
    const { slots } = this.client;
    const asked = [...new Set(this.client.masters)].filter(isUsable).map(async (node) => {
      const client = await this.client.nodeClient(node);
      return [
        node,
        (await client.sendCommand(['cluster', 'slots'], COMMAND_OPTIONS)) as SlotRange[],
      ] as const;
    });
    const [live, ranges] = await Promise.any(asked);
    if (ranges.every(([from, , [, , id]]) => slots[from]?.master.id === String(id))) return;
    const keyWhere = (isLive: boolean): string | undefined =>
      TAGS.map((tag) => `${this.keyPrefix}${prefix}:#probe{${tag}}`).find(
        (key) => (slots[slotOf(key)]?.master.id === live.id) === isLive,
      );
    await this.commands.during(this.route(keyWhere(true), ['get', keyWhere(false) ?? '']));
  }

  destroy(): void {
    // A discovery that is under way goes on to connect to the nodes that it finds. A redirected command makes one too.
    void Promise.allSettled([this.discovery, this.commands.done()]).then(() => this.shutAll());
    this.shutAll();
  }

  private route(key: string | undefined, words: Argument[]): Promise<unknown> {
    return this.client.sendCommand(key, false, words, COMMAND_OPTIONS);
  }

  /** Version 4 waits between ASKING and its command, so while a slot moves, any other command can take its place. */
  private async followAsk(key: string, words: Argument[]): Promise<unknown> {
    const { client } = this;
    const owner = client.slots[slotOf(key)]?.master;
    if (owner === undefined) return this.route(key, words);
    try {
      return await (await client.nodeClient(owner)).sendCommand(words, COMMAND_OPTIONS);
    } catch (error) {
      if (!isRedirection(error)) throw error;
      const [kind, , address] = messageOf(error).split(' ');
      const target = client.masters.find((node) => node.address === address);
      if (kind !== 'ASK' || target === undefined) return this.route(key, words);
      const other = await client.nodeClient(target);
      other.sendCommand(['asking'], COMMAND_OPTIONS).catch(ignore);
      return other
        .sendCommand(words, COMMAND_OPTIONS)
        .catch((again) =>
          isRedirection(again) ? this.route(key, words) : Promise.reject(again as Error),
        );
    }
  }

  private shutAll(): void {
    const nodes = [...this.client.masters, ...this.client.replicas].map((node) => node.client);
    shut(this.client);
    // The cluster stops closing its nodes at the first that is closed already.
    for (const node of nodes) {
      Promise.resolve(node).then((open) => open?.isOpen && shut(open), ignore);
    }
  }
}
