import { type ChildProcess, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { temporaryFolders } from './folders.js';

const newFolder = temporaryFolders();
const children = new Set<ChildProcess>();
let path: string;
beforeEach(() => void (path = newFolder()));
afterEach(() => Promise.all([...children].map(kill)));

async function kill(child: ChildProcess) {
  children.delete(child);
  if (child.kill('SIGKILL')) await once(child, 'exit');
}

async function start(options: object = {}, fileLimit = 'unlimited') {
  const command = [
    process.execPath,
    resolve('test/disk/worker.cjs'),
    JSON.stringify({ path, ...options }),
  ];
  const child = spawn('sh', ['-c', `ulimit -f ${fileLimit}; exec "$@"`, 'sh', ...command], {
    stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
  });
  children.add(child);
  let output = '';
  child.stderr!.on('data', (chunk) => (output += chunk));
  const died = once(child, 'exit').then((end) =>
    Promise.reject(new Error(`${end.join()} ${output}`)),
  );
  const reply = async () => (await Promise.race([once(child, 'message'), died]))[0].result;
  await reply();
  const run = (...message: unknown[]) => (child.send(message), reply());
  await run('ready');
  return { run, kill: () => kill(child) };
}

describe('diskStore, in real processes', () => {
  const persistent = true;

  it('keeps entries, times, tags and evictions across a kill in mid-write', async () => {
    const first = await start({ persistent });
    await first.run('put', 'tagged', 1, { tags: ['t'] });
    await first.run('put', 'brief', 1, { ttl: 200 });
    await first.run('put', 'evicted', 1);
    await first.run('evict', 'evicted');
    await first.run('churn');
    await sleep(300);
    await first.kill();

    const { run } = await start({ persistent });
    expect(await run('get', 'tagged')).toBe(1);
    await run('evictTags', 't');
    for (const key of ['tagged', 'brief', 'evicted']) expect(await run('has', key)).toBe(false);
    // The key that was being written may be a miss, but no value is torn.
    let whole = 0;
    for (let key = 0; key < 20; key++) {
      const value = await run('get', key);
      expect([undefined, String(key % 10).repeat(9_000)]).toContain(value);
      if (value !== undefined) whole++;
    }
    expect(whole).toBeGreaterThan(0);
    expect(await run('errors')).toEqual([]);
  });

  it('holds a lower limit after a restart', async () => {
    const first = await start({ persistent });
    for (const key of [1, 2, 3]) await first.run('put', key, key);
    await first.run('close');
    await first.kill();
    const { run } = await start({ persistent, maxEntries: 1 });
    expect([await run('has', 2), await run('has', 3)]).toEqual([false, true]);
  });

  it('shares a folder with the living, and starts empty after the dead', async () => {
    const first = await start();
    await first.run('put', 1, 'a');
    const second = await start();
    expect(await second.run('get', 1)).toBe('a');
    await first.run('evict', 1);
    expect(await second.run('has', 1)).toBe(false);
    await first.run('put', 2, 'b');
    await first.run('close');
    expect(await second.run('get', 2)).toBe('b');
    await second.kill();

    const third = await start();
    expect(await third.run('has', 2)).toBe(false);
    await third.run('close');
    expect(fs.readdirSync(path)).toEqual([]);
  });

  it.each<[string, (bytes: Buffer) => Buffer]>([
    ['garbage', (bytes) => randomBytes(bytes.length)],
    ['cut short', (bytes) => bytes.subarray(0, bytes.length / 2)],
    ['flipped pages', (bytes) => Buffer.from(bytes.map((byte, at) => (at < 8192 ? byte : ~byte)))],
    [
      'one changed value',
      (bytes) => bytes.fill('y', bytes.indexOf('xxxx'), bytes.indexOf('xxxx') + 1),
    ],
  ])('starts again, with a report, on a file of %s', async (_, harm) => {
    const first = await start({ persistent });
    await first.run('put', 1, 'x'.repeat(12_000));
    await first.kill();
    const file = join(path, 'nestjs-caching-1', 'data.mdb');
    fs.writeFileSync(file, harm(fs.readFileSync(file)));

    const { run } = await start({ persistent });
    expect(await run('has', 1)).toBe(false);
    expect(String(await run('warnings'))).toMatch('damaged');
    await run('put', 1, 'new');
    expect(await run('get', 1)).toBe('new');
  });

  it('reports a full disk, and keeps its evictions', async () => {
    const full = await start({ persistent }, '512');
    const value = 'x'.repeat(10_000);
    for (let key = 0; key < 80; key++) {
      await full.run('tryPut', key, value);
      expect([value, undefined]).toContain(await full.run('get', key));
    }
    await full.run('evict', 0);
    expect(await full.run('errors')).not.toEqual([]);
    await full.kill();
    expect(await (await start({ persistent })).run('has', 0)).toBe(false);
  });
});
