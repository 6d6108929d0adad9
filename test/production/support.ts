import { type CacheOptions, redisStore, type StoreOptions } from 'nestjs-caching';
import { type ClientKind, factory } from '../redis/clients.js';
import { boot } from '../support/app.js';
import { until } from '../support/servers/process.js';

const running: { stop(): Promise<unknown> }[] = [];
// Not after each test, since its apps are closed later than that.
afterAll(() => Promise.all(running.map((server) => server.stop())));

export async function own<T extends (typeof running)[number]>(starting: Promise<T>): Promise<T> {
  const server = await starting;
  running.push(server);
  return server;
}

/** An app that owns its client. */
export async function appOn(
  kind: ClientKind,
  port: number,
  options: CacheOptions & StoreOptions & { client?: object } = {},
) {
  const { timeout = '2s', prefix, client, ...defaults } = options;
  const store = redisStore(factory(kind, port, client), { timeout, prefix });
  const booted = await boot({ caching: { defaults: { store, ...defaults } } });
  const cache = booted.manager.getCache('rows');
  const warnings = () =>
    booted.logs.filter(({ level }) => level === 'warn').map(({ message }) => message);
  const working = (key: unknown = 'sign', limit?: number) =>
    until(async () => (await cache.put(key, 'of life'), cache.has(key)), limit);
  return { ...booted, cache, warnings, working };
}

export const KEYS = Array.from({ length: 30 }, (_, id) => `key${id}`);
