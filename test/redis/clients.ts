import { redisStore as redisYet } from 'cache-manager-redis-yet';
import * as io6 from 'ioredis';
import * as io5 from 'ioredis5';
import * as valkey from 'iovalkey';
import type { redisStore } from 'nestjs-caching';
import * as redis6 from 'redis';
import * as redis4 from 'redis4';
import * as redis5 from 'redis5';
import { HOST } from '../support/servers/process.js';

type Source = Parameters<typeof redisStore>[0];

export interface ClientKind {
  name: string;
  /** A client that is not connected yet, where the package can make one. */
  make: (port: number, options?: object) => Source;
}

const socket = (port: number) => ({ host: HOST, port });
const roots = (port: number) => ({ rootNodes: [{ socket: socket(port) }] });
const lazy = { lazyConnect: true };

// These also prove that every client type-checks as an argument of `redisStore`.
export const SINGLE: ClientKind[] = [
  { name: 'node-redis 4', make: (p, o) => redis4.createClient({ socket: socket(p), ...o }) },
  { name: 'node-redis 5', make: (p, o) => redis5.createClient({ socket: socket(p), ...o }) },
  { name: 'node-redis 6', make: (p, o) => redis6.createClient({ socket: socket(p), ...o }) },
  { name: 'ioredis 5', make: (p, o) => new io5.Redis({ ...socket(p), ...lazy, ...o }) },
  { name: 'ioredis 6', make: (p, o) => new io6.Redis({ ...socket(p), ...lazy, ...o }) },
];

export const CLUSTER: ClientKind[] = [
  { name: 'node-redis 4 cluster', make: (p, o) => redis4.createCluster({ ...roots(p), ...o }) },
  { name: 'node-redis 5 cluster', make: (p, o) => redis5.createCluster({ ...roots(p), ...o }) },
  { name: 'node-redis 6 cluster', make: (p, o) => redis6.createCluster({ ...roots(p), ...o }) },
  { name: 'ioredis 5 cluster', make: (p, o) => new io5.Cluster([socket(p)], { ...lazy, ...o }) },
  { name: 'ioredis 6 cluster', make: (p, o) => new io6.Cluster([socket(p)], { ...lazy, ...o }) },
];

const sentinel = (port: number) => ({ name: 'main', sentinelRootNodes: [socket(port)] });
const sentinels = (port: number) => ({ name: 'main', sentinels: [socket(port)], ...lazy });

/** Their port is a Sentinel's. */
export const SENTINEL: ClientKind[] = [
  { name: 'node-redis 5 sentinel', make: (p) => redis5.createSentinel(sentinel(p)) },
  { name: 'node-redis 6 sentinel', make: (p) => redis6.createSentinel(sentinel(p)) },
  { name: 'ioredis 5 sentinel', make: (p, o) => new io5.Redis({ ...sentinels(p), ...o }) },
  { name: 'ioredis 6 sentinel', make: (p, o) => new io6.Redis({ ...sentinels(p), ...o }) },
];

export const VALKEY: ClientKind = {
  name: 'iovalkey',
  make: (p, o) => new valkey.Redis({ ...socket(p), ...lazy, ...o }),
};

export const YET: ClientKind = {
  name: 'cache-manager-redis-yet',
  make: (port) => () => redisYet({ socket: socket(port) }),
};

export function kindNamed(name: string): ClientKind {
  return [...SINGLE, ...CLUSTER, ...SENTINEL].find((kind) => kind.name === name)!;
}

/** A factory for `redisStore`, which will own what it makes. */
export function factory(kind: ClientKind, port: number, options?: object): () => any {
  return () => {
    const made = kind.make(port, options);
    return typeof made === 'function' ? made() : made;
  };
}

/** A connected client for `redisStore` to borrow. */
export async function connected(kind: ClientKind, port: number, options?: object): Promise<any> {
  if (kind === YET) return factory(kind, port)();
  const client: any = kind.make(port, options);
  await client.connect();
  return client;
}

export async function disconnect(source: any): Promise<void> {
  const client = typeof source.client === 'object' ? source.client : source;
  client.on('error', () => undefined);
  await (client.destroy ? client.destroy() : client.disconnect());
}

/**
 * For a raw connection, which lacks the library's timeout: a client holds a command back if it was
 * given before the client noticed that its server had died.
 */
export function timed<T>(operation: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error('No answer.')), 2_000);
    void operation.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}
