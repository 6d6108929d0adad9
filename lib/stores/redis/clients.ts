import { type Driver, type Emitter, ignore } from './driver.js';
import { type IoCluster, IoClusterDriver, type IoRedis, IoRedisDriver } from './ioredis.js';
import { type NodeCluster, NodeClusterDriver } from './node-cluster.js';
import { type NodeRedis, NodeRedisDriver } from './node-redis.js';
import { type NodeSentinel, NodeSentinelDriver } from './node-sentinel.js';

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
  if (!['on', 'connect', 'sendCommand'].every(has)) return undefined;
  if (has('getSentinelNode')) return new NodeSentinelDriver(client as NodeSentinel);
  if (!has('duplicate')) return undefined;
  if (has('callBuffer')) {
    return has('nodes')
      ? new IoClusterDriver(client as IoCluster)
      : new IoRedisDriver(client as IoRedis);
  }
  if (has('nodeClient')) return new NodeClusterDriver(client as NodeCluster);
  return 'isReady' in members ? new NodeRedisDriver(client as NodeRedis) : undefined;
}

type Watcher = (error: unknown) => void;

const watched = new WeakMap<Emitter, Map<string, { watchers: Set<Watcher>; listener: Watcher }>>();
const ANCHOR = Symbol('nestjs-caching');

/** One listener per client and event, however many stores and apps share it. Returns how to stop watching. */
export function watch(client: Emitter, events: readonly string[], watcher: Watcher): () => void {
  let byEvent = watched.get(client);
  if (byEvent === undefined) {
    byEvent = new Map();
    watched.set(client, byEvent);
    // From version 5, node-redis hands out an object that inherits from the real emitter. Removing its last
    // listener would give it a table of its own, and no later listener would ever be called.
    if ('_self' in client) (client as Emitter).on(ANCHOR, ignore);
  }
  const stops = events.map((event) => {
    const watchers = byEvent.get(event)?.watchers ?? new Set<Watcher>();
    const listener =
      byEvent.get(event)?.listener ?? ((error: unknown) => watchers.forEach((each) => each(error)));
    byEvent.set(event, { watchers, listener });
    if (watchers.size === 0) client.on(event, listener);
    watchers.add(watcher);
    return () => watchers.delete(watcher) && watchers.size === 0 && client.off(event, listener);
  });
  return () => stops.forEach((stop) => stop());
}

/** A client may still emit errors after it is closed, and one that nobody hears ends the process. */
export function discard(driver: Driver): void {
  watch(driver.client, driver.errorEvents, ignore);
  driver.destroy();
}
