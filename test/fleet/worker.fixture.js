// One process of a fleet, on the built package. Its database is its parent.
import { randomBytes } from 'node:crypto';
import { createRequire } from 'node:module';
import { setTimeout as sleep } from 'node:timers/promises';
import { NestFactory } from '@nestjs/core';

const { client, port, ports, skew = 0, options, outer, release } = JSON.parse(process.argv[2]);
const load = release ? createRequire(`${release}/package.json`) : (name) => import(name);
const caching = await load('nestjs-caching');
const { Cacheable, CacheEvict, CacheManager, CachePut, CachingModule } = caching;
const host = '127.0.0.1';

const STORES = {
  'node-redis': (store) =>
    caching.redisStore(
      async () => (await import('redis')).createClient({ socket: { host, port } }),
      store,
    ),
  ioredis: (store) =>
    caching.redisStore(async () => new (await import('ioredis')).Redis({ host, port }), store),
  memcached: (store) => memcachedOn(ports, store),
  'memcached, listed backwards': (store) => memcachedOn(ports.toReversed(), store),
};

async function memcachedOn(list, store) {
  const { memcachedStore } = await load('nestjs-caching/memcached');
  return memcachedStore(
    list.map((each) => `${host}:${each}`),
    store,
  );
}

const realNow = Date.now;
Date.now = () => realNow() + skew;

const queries = new Map();
let serial = 0;

function query(name, ids) {
  process.send({ serial: ++serial, name, ids });
  return new Promise((resolve) => queries.set(serial, resolve));
}

class Rows {
  async find(id) {
    return (await query('read', [id]))[0];
  }
  async page(id) {
    const row = await this.find(id);
    await query('pause', []);
    return row;
  }
  async named(id) {
    return (await query('read', [id]))[0];
  }
  async save(id) {
    return (await query('write', [id]))[0];
  }
  async remove(id) {
    return query('write', [id]);
  }
  async removeTag(tag, ids) {
    return query('write', ids);
  }
  async removeAll(ids) {
    return query('write', ids);
  }
}

const tags = ({ result }) => result.tags;
const decorators = {
  find: Cacheable('rows', { tags }),
  page: Cacheable('pages'),
  named: Cacheable('named', release ? {} : { dependsOn: 'rows' }),
  save: CachePut('rows', { key: '#result.id', tags }),
  remove: CacheEvict('rows'),
  removeTag: CacheEvict('rows', { tags: ({ args }) => [args[0]] }),
  removeAll: CacheEvict('rows', { allEntries: true }),
};
for (const [name, decorator] of Object.entries(decorators)) {
  const plain = Object.getOwnPropertyDescriptor(Rows.prototype, name);
  const decorated = Reflect.decorate([decorator], Rows.prototype, name, plain);
  Object.defineProperty(Rows.prototype, name, decorated);
}

// A busy machine must not pass for an outage, during which other processes wait for the replay.
const store = await STORES[client]({ timeout: '10s', compressAbove: false });
const caches = {
  rows: { store, ...options },
  pages: { store, ...outer },
  named: { store },
  ballast: { store },
};
const app = await NestFactory.createApplicationContext(
  { module: class App {}, imports: [CachingModule.forRoot({ caches })], providers: [Rows] },
  { logger: false, abortOnError: false },
);
const manager = app.get(CacheManager);
const rows = app.get(Rows);
const errors = [];
manager.on('error', ({ error }) => errors.push(String(error)));

const findings = [];
// Release 1.0 has no such event.
if (!release) manager.on('stale', (finding) => findings.push(finding));

const commands = {
  report: (cache = 'rows') => ({ ...manager.getCache(cache).stats(), errors, found: findings }),
  invalidate: (name) => manager.invalidate(name),
  addBallast: (count, bytes) =>
    Promise.all(
      Array.from({ length: count }, () =>
        manager.getCache('ballast').put(randomBytes(8).toString('hex'), randomBytes(bytes)),
      ),
    ),
};

process.on('disconnect', () => process.exit());
process.on('message', async ({ call, method, args, serial, found }) => {
  if (call === undefined) {
    queries.get(serial)(found);
    return queries.delete(serial);
  }
  try {
    process.send({ call, result: await (method in commands ? commands : rows)[method](...args) });
  } catch (error) {
    process.send({ call, error: String(error) });
  }
});
// The boot does not wait for ever for a store, and a process without one loads for itself.
while (manager.getCache('rows').health().status !== 'up') await sleep(20);
process.send({ call: 0 });
