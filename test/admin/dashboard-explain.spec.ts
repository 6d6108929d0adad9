/* What the dashboard says of causes and faults. `SCREENSHOTS` names a folder for pictures of it. */
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { redisStore } from 'nestjs-caching';
import { CachingAdminModule } from 'nestjs-caching/admin';
import type { Locator, Page } from 'playwright-core';
import { createClient } from 'redis';
import { serveSample } from '../sample-app/support.js';
import { serve, type ServeOptions } from '../support/app.js';
import { describeRedis, type RedisServer, startRedis } from '../support/servers/redis.js';
import { usePostgres } from '../transactions/sources/users.js';
import { describeInChromium, newTab } from './dashboard-browser.js';

const PHONE = { width: 360, height: 720 };
const card = (page: Page, name: string) => page.getByRole('article', { name, exact: true });
const shows = (where: Page | Locator, text: string | RegExp) =>
  where.getByText(text).first().waitFor();

async function picture(page: Page, name: string) {
  if (!process.env.SCREENSHOTS) return;
  for (const [size, viewport] of Object.entries({
    wide: { width: 1280, height: 800 },
    phone: PHONE,
  })) {
    await page.setViewportSize(viewport);
    await page.screenshot({
      path: `${process.env.SCREENSHOTS}/${name}-${size}.png`,
      fullPage: name !== 'many',
    });
  }
}

async function open(caching: ServeOptions['caching'], viewport?: typeof PHONE) {
  const served = await serve({
    caching,
    imports: [CachingAdminModule.register({ allowUnauthenticated: true })],
  });
  const tab = await newTab({ viewport });
  await tab.page.goto(`${served.url}/caches-dashboard`);
  return { ...served, ...tab };
}

/** Writes through one address, and reads and watches through the other. */
async function namesCauses(reader: string, writer: string, name: string) {
  const write = async (method: string, path: string, body: object) =>
    expect(
      (
        await fetch(writer + path, {
          method,
          headers: { 'content-type': 'application/json' },
          body: JSON.stringify(body),
        })
      ).ok,
    ).toBe(true);
  const read = () =>
    Promise.all(
      ['/posts', '/posts/by/3', '/users/1'].map(async (path) =>
        (await fetch(reader + path)).json(),
      ),
    );
  const { page, problems } = await newTab({
    httpCredentials: { username: 'admin', password: 'secret' },
  });
  const latestCause = page.locator('h4:text-is("PostsService.findAll") + p');
  await write('POST', '/posts', { authorId: 3, title: 'On compilers' });
  await read();
  await page.goto(`${reader}/caches-dashboard`);
  await write('PUT', '/users/3', { name: 'Admiral Hopper' });
  await read();
  await latestCause
    .filter({ hasText: /^Voided by table users \(update\): .*, last at \d/ })
    .waitFor();
  await write('POST', '/posts', { authorId: 1, title: 'Notes' });
  for (let turn = 0; turn < 5; turn++) await read();
  await latestCause.filter({ hasText: /^Voided by table posts \(insert\)/ }).waitFor();
  await shows(page, 'Reads posts coarsely: no condition on a key');
  await shows(page, 'Reads posts by row');
  expect(problems).toEqual([]);
  await picture(page, name);
}

describeInChromium('the dashboard', () => {
  beforeAll(() => void (process.env.ADMIN_PASSWORD = 'secret'));

  it('names the table that has voided a list in memory', async () => {
    const { url } = await serveSample();
    await namesCauses(url, url, 'memory');
  });

  it('filters and sorts 200 caches', async () => {
    const { page, manager } = await open({
      caches: Object.fromEntries(Array.from({ length: 200 }, (_, n) => [`cache ${n}`, {}])),
    });
    const slowly = () => new Promise((resolve) => setTimeout(resolve, 20, 1));
    for (let turn = 0; turn < 3; turn++) {
      await manager.getCache('cache 150').getOrLoad(1, slowly);
      await manager
        .getCache('cache 77')
        .getOrLoad(1, slowly)
        .then(() => manager.getCache('cache 77').clear());
    }
    await shows(card(page, 'cache 77'), '100% of reloads');
    const first = () => page.locator('article:visible h2').first().textContent();
    await page.getByLabel('Sort by').selectOption('Time saved');
    expect(await first()).toBe('cache 150');
    await page.getByLabel('Sort by').selectOption('Waste');
    expect(await first()).toBe('cache 77');
    await picture(page, 'many');
    await page.getByLabel('Filter').fill('E 19');
    await shows(page, '11 of 200 caches');
    expect(await page.locator('article:visible').count()).toBe(11);
  });

  it('shows a few requests, and no 100% that is not', async () => {
    const { page, manager } = await open({ caches: { books: {} } });
    await shows(page, 'no lookups yet');
    for (let turn = 0; turn < 20_000; turn++)
      await manager.getCache('books').getOrLoad(turn % 5, () => 1);
    await shows(page, /^99\.9%$/);
    await shows(page, /^last: /);
    expect(await page.locator('.dots').getAttribute('d')).toMatch(/^M/);
  });

  it('shows on a phone that the app has stopped, and when it has restarted', async () => {
    const caches = { a: {}, b: {}, c: {} };
    const { page } = await open({ caches }, PHONE);
    await card(page, 'c').scrollIntoViewIfNeeded();
    await page.context().setOffline(true);
    await shows(card(page, 'c'), /unknown since \d/);
    const { y } = (await page.getByText(/cannot be reached.* since \d/).boundingBox())!;
    expect(y >= 0 && y < PHONE.height).toBe(true);
    await page.context().setOffline(false);
    let before: string | null = '';
    for (let restart = 0; restart < 2; restart++) {
      const { url } = await serve({
        caching: { caches },
        imports: [CachingAdminModule.register({ allowUnauthenticated: true })],
      });
      await page.route(/\/caches$/, async (route) =>
        route.fulfill({ response: await route.fetch({ url: `${url}/caches` }) }),
      );
      const note = card(page, 'c').getByText(/^Counters reset at \d/);
      before = await (before ? note.filter({ hasNotText: before }) : note).textContent();
    }
    await shows(card(page, 'c'), 'memory · up');
    await page.unrouteAll({ behavior: 'ignoreErrors' });
  });

  describeRedis('on Redis', () => {
    const databaseUrl = usePostgres();
    let redis: RedisServer;
    beforeEach(async () => void (redis = await startRedis()));
    afterEach(() => redis.stop());

    it('names the table that another process has written', async () => {
      const { url, app } = await serveSample(redis.url, databaseUrl());
      const writer = fork('test/admin/sample.fixture.js', {
        env: { ...process.env, PORT: '0' },
        execArgv: [],
      });
      try {
        await namesCauses(url, (await once(writer, 'message'))[0], 'redis');
      } finally {
        if (writer.kill('SIGKILL')) await once(writer, 'exit');
        await app.close();
      }
    });

    it('says that a clear waits for the store, and then that it is done', async () => {
      const store = redisStore(() => createClient({ url: redis.url }));
      const { page } = await open({ caches: { books: { store, near: true } } });
      await shows(page, 'Near copy');
      await redis.kill();
      await card(page, 'books').getByRole('button').click();
      await page.getByRole('button', { name: 'Clear cache', exact: true }).click();
      await shows(page, /^Waiting since \d/);
      await page.waitForResponse(/caches$/);
      await page.waitForResponse(/caches$/);
      expect(await page.getByText('Cleared at').count()).toBe(0);
      await redis.restart();
      await shows(page, 'Cleared at');
    });
  });
});
