import { type Driver, type Emitter, ignore } from './driver.js';
import { type IoCluster, IoClusterDriver, type IoRedis, IoRedisDriver } from './ioredis.js';
import {
  type NodeCluster,
  NodeClusterDriver,
  type NodeRedis,
  NodeRedisDriver,
} from './node-redis.js';

export const CLIENTS =
  "a node-redis or ioredis client or cluster, or cache-manager-redis-yet's store";

/** Tells clients apart by their shape, since none of their packages is a dependency. */
export function driverOf(source: unknown): Driver | undefined {
  // On a client itself, `client` is the CLIENT command.
  return recognize(source) ?? recognize((Object(source) as { client?: unknown }).client);
}

function recognize(client: unknown): Driver | undefined {
  const members = Object(client) as Record<string, unknown>;
  const has = (name: string): boolean => typeof members[name] === 'function';
  if (!['on', 'connect', 'duplicate', 'sendCommand'].every(has)) return undefined;
  if (has('callBuffer')) {
    return has('nodes')
      ? new IoClusterDriver(client as IoCluster)
      : new IoRedisDriver(client as IoRedis);
  }
  if (has('nodeClient')) return new NodeClusterDriver(client as NodeCluster);
  // The sentinel client of node-redis looks alike, but its sendCommand takes other arguments.
  const single = 'isReady' in members && !has('getSentinelNode');
  return single ? new NodeRedisDriver(client as NodeRedis) : undefined;
}

type Watcher = (error: unknown) => void;

const watched = new WeakMap<Emitter, { watchers: Set<Watcher>; listener: Watcher }>();
const ANCHOR = Symbol('nestjs-caching');

/** One listener per client, however many stores and apps share it. Returns how to stop watching. */
export function watchErrors({ client, errorEvents }: Driver, watcher: Watcher): () => void {
  let entry = watched.get(client);
  if (entry === undefined) {
    const watchers = new Set<Watcher>();
    entry = { watchers, listener: (error) => watchers.forEach((each) => each(error)) };
    watched.set(client, entry);
    // From version 5, node-redis hands out an heir of the real emitter. Removing the heir's last
    // listener would give it a table of its own, and no later listener would ever be called.
    if ('_self' in client) (client as Emitter).on(ANCHOR, ignore);
  }
  const { watchers, listener } = entry;
  if (watchers.size === 0) for (const event of errorEvents) client.on(event, listener);
  watchers.add(watcher);
  return () => {
    if (!watchers.delete(watcher) || watchers.size > 0) return;
    for (const event of errorEvents) client.off(event, listener);
  };
}
