import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

import { until } from '../support/servers/process.js';
import { describeRedis, type RedisServer, startRedis } from '../support/servers/redis.js';
import { HIT, MISS, serveSample, start } from './support.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const RENAME = '{"name":"Ada King"}';

describeRedis('the sample app with REDIS_URL', () => {
  let server: RedisServer;
  beforeEach(async () => {
    server = await startRedis();
  });
  afterEach(async () => {
    await server.stop();
  });

  it('boots without a warning, and closes its connections', async () => {
    const { app, logs } = await serveSample(server.url);
    // Whether an operation is slow depends on the machine.
    const problems = logs.filter(({ level }) => level === 'warn' || level === 'error');
    expect(problems.filter(({ message }) => !message.includes('store is slow'))).toEqual([]);

    await app.close();

    await until(async () => /connected_clients:1\s/.test(await server.command('INFO', 'clients')));
  });

  it('keeps entries in Redis, and the excluded field out of hits', async () => {
    const send = await start(server.url);
    const miss = await send('GET', '/users/1');

    expect(await server.command('EXISTS', 'sample:users:1')).toBe(1);
    expect(await send('GET', '/users/1')).toEqual({ ...miss, sql: [] });
    expect(miss.body).not.toHaveProperty('passwordHash');
  });

  it('shares entries and evictions between two instances', async () => {
    const [one, two] = [await start(server.url), await start(server.url)];
    expect((await one('GET', '/reports/summary')).cacheStatus).toBe(MISS);
    expect((await two('GET', '/reports/summary')).cacheStatus).toBe(HIT);

    await two('PUT', '/users/1', RENAME);

    expect((await one('GET', '/reports/summary')).cacheStatus).toBe(MISS);
  });

  it("forgets an earlier run's entries, since its database is new", async () => {
    const earlier = await start(server.url);
    await earlier('PUT', '/users/1', RENAME);

    const send = await start(server.url);

    expect((await send('GET', '/users/1')).body.name).toBe('Ada Lovelace');
  });

  it('boots and serves while Redis is down, and caches whenever it is up', async () => {
    await server.kill();
    const send = await start(server.url);
    const caches = () =>
      until(async () => (await send('GET', '/reports/summary')).cacheStatus === HIT);
    expect(await send('GET', '/users/1')).toMatchObject({ status: 200 });

    await server.restart();
    await caches();
    await server.kill();
    expect(await send('PUT', '/users/1', RENAME)).toMatchObject({ status: 200 });
    expect((await send('GET', '/users/1')).body.name).toBe('Ada King');

    await server.restart();
    await caches();
  });

  describe('as a process', () => {
    const node = (args: string[], cwd: string, env = {}) =>
      promisify(execFile)(process.execPath, args, {
        cwd,
        env: { ...process.env, ...env },
        timeout: 25_000,
      });
    const script = `
      import { NestFactory } from '@nestjs/core';
      import { AppModule } from './sample-app/app.module.js';
      const app = await NestFactory.create(AppModule, { logger: false });
      await app.listen(0, '127.0.0.1');
      console.log(String((await fetch(await app.getUrl() + '/users/1')).status));
      await app.close();`;
    let build: string;

    // A build of its own, since `dist` may be older than the sources.
    beforeAll(async () => {
      build = mkdtempSync(join(tmpdir(), 'sample-app-'));
      const exports = { '.': './lib/index.js', './*': './lib/integrations/*/index.js' };
      const manifest = { name: 'nestjs-caching', type: 'module', exports };
      writeFileSync(join(build, 'package.json'), JSON.stringify(manifest));
      symlinkSync(join(ROOT, 'node_modules'), join(build, 'node_modules'), 'junction');
      const flags = ['--noCheck', '--noEmit', 'false', '--rootDir', '.', '--outDir', build];
      await node(['node_modules/typescript/bin/tsc', ...flags], ROOT);
    });
    afterAll(() => rmSync(build, { recursive: true, force: true }));

    it.each(['up', 'down'])('exits by itself after app.close(), with Redis %s', async (state) => {
      if (state === 'down') await server.kill();
      const args = ['--input-type=module', '--eval', script];
      const { stdout } = await node(args, build, { REDIS_URL: server.url, DATABASE_URL: '' });
      expect(stdout.trim()).toBe('200');
    });
  });
});
