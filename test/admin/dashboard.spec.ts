import { type CanActivate, type ExecutionContext, UnauthorizedException } from '@nestjs/common';
import { Cacheable, type CacheOptions } from 'nestjs-caching';
import { CachingAdminModule } from 'nestjs-caching/admin';
import type { BrowserContextOptions, Locator, Page } from 'playwright-core';
import { serve, type ServeOptions } from '../support/app.js';
import { describeInChromium, newTab } from './dashboard-browser.js';

const HOSTILE = '<img src=x onerror="document.title=1">';
let token: string;

class TokenGuard implements CanActivate {
  canActivate(context: ExecutionContext) {
    return context.switchToHttp().getRequest().query.token === token;
  }
}

class BasicGuard implements CanActivate {
  canActivate(context: ExecutionContext) {
    const http = context.switchToHttp();
    if (http.getRequest().headers.authorization === `Basic ${btoa('ops:secret')}`) return true;
    http.getResponse().header('WWW-Authenticate', 'Basic realm="caches"');
    throw new UnauthorizedException();
  }
}

async function open(
  caches: Record<string, CacheOptions>,
  browser?: BrowserContextOptions,
  providers?: ServeOptions['providers'],
) {
  token = 'first';
  const imports = [CachingAdminModule.register({ guards: [TokenGuard] })];
  const served = await serve({ caching: { caches }, imports, providers });
  const tab = await newTab(browser);
  const response = await tab.page.goto(`${served.url}/caches-dashboard?token=${token}`);
  return { ...served, ...tab, headers: response!.headers() };
}

const card = (page: Page, name: string) => page.getByRole('article', { name, exact: true });
const shows = (where: Page | Locator, text: string | RegExp) => where.getByText(text).waitFor();
const focused = (page: Page) => page.locator(':focus').textContent();

async function clear(page: Page, name: string) {
  await card(page, name).getByRole('button').click();
  await page.getByRole('button', { name: 'Clear cache', exact: true }).click();
}

describeInChromium('the dashboard', () => {
  it('updates in place, keeping the focus', async () => {
    const { page, manager } = await open({ books: { maxEntries: 2 } });
    await shows(page, 'no lookups yet');
    await page.keyboard.press('Tab');

    const books = manager.getCache('books');
    for (const key of [1, 1, 2, 3]) await books.getOrLoad(key, () => key);
    await shows(page, 'hit rate over 4 lookups');
    await shows(page, /^25%$/);
    await shows(page, '2 of 2 entries');
    await shows(page, 'over 3 loads');
    await shows(page, 'memory · up');
    expect(await page.locator('[data-part=capacity]').textContent()).toBe('1');

    await books.put(4, 4);
    await books.get(4);
    await page.getByRole('img', { name: /latest 100%/ }).waitFor();
    expect(await page.locator('.line').getAttribute('d')).toContain(',0.0');
    expect(await focused(page)).toBe('Clear…');
  });

  it('shows what a method depends on, and what verify has found', async () => {
    let title = 'Emma';
    class Shelf {
      @Cacheable('books', { dependsOn: ['books', HOSTILE] })
      async book(_id: number) {
        return title;
      }

      @Cacheable('pages')
      async page(id: number) {
        return this.book(id);
      }
    }
    const { page, get, problems } = await open(
      { books: { ttl: '1h', verify: 1 }, pages: { track: true } },
      {},
      [Shelf],
    );
    await get(Shelf).page(1);
    title = 'Persuasion';
    await get(Shelf).book(1);
    await shows(card(page, 'books'), '1 stale in 1 check');
    await shows(card(page, 'pages'), `Shelf.page depends on ${HOSTILE}, books, cache books`);
    await card(page, 'pages').locator('[data-part=dependency]', { hasText: '1' }).waitFor();
    expect(problems).toEqual([]);
    if (process.env.SCREENSHOT) await page.screenshot({ path: process.env.SCREENSHOT });
  });

  it('clears by keyboard alone, and only once that is confirmed', async () => {
    const { page, manager, requests } = await open({ books: {} });
    await manager.getCache('books').put(1, 'Emma');
    await shows(page, '1 of 10,000 entries');
    await page.keyboard.press('Tab');

    for (const cancel of ['Enter', 'Escape']) {
      await page.keyboard.press('Enter');
      await page.getByRole('dialog', { name: /books/ }).waitFor();
      expect(await focused(page)).toBe('Cancel');
      await page.keyboard.press(cancel);
      expect(await focused(page)).toBe('Clear…');
    }
    expect(requests.filter((request) => request.startsWith('DELETE'))).toEqual([]);

    for (const key of ['Enter', 'Tab', 'Enter']) await page.keyboard.press(key);
    await shows(page, 'Cleared at');
    expect(await manager.getCache('books').has(1)).toBe(false);
    expect(await focused(page)).toBe('Clear…');
  });

  it('shows a hostile name as text, within its policy and its origin', async () => {
    const { page, url, headers, requests, problems } = await open({ [HOSTILE]: {} });
    await clear(page, HOSTILE);
    await shows(page, 'Cleared at');

    expect(await page.locator('article h2').textContent()).toBe(HOSTILE);
    expect(await page.locator('img').count()).toBe(0);
    expect(headers['content-security-policy']).toMatch(/^default-src 'none';/);
    expect(headers['content-security-policy']).not.toContain('unsafe');
    expect(problems).toEqual([]);
    expect(requests.filter((request) => !request.includes(` ${url}/caches`))).toEqual([]);
  });

  it.each(['a/b?c#d&e+f', '書籍', '.', '..'])(
    'clears no other cache along with %s',
    async (name) => {
      const { page, manager } = await open({ [name]: {}, other: {} });
      for (const each of [name, 'other']) await manager.getCache(each).put(1, 1);
      await clear(page, name);
      await shows(page, 'Cleared at');
      expect(await manager.getCache(name).has(1)).toBe(false);
      expect(await manager.getCache('other').has(1)).toBe(true);
    },
  );

  it('follows the colour scheme', async () => {
    const { page } = await open({ books: {} }, { colorScheme: 'dark' });
    const background = () => page.evaluate('getComputedStyle(document.body).backgroundColor');
    expect(await background()).toBe('rgb(17, 21, 27)');
    await page.emulateMedia({ colorScheme: 'light' });
    expect(await background()).toBe('rgb(245, 246, 248)');
  });

  it('fits a phone, however long a name is', async () => {
    const viewport = { width: 320, height: 640 };
    const { page } = await open({ ['long'.repeat(20)]: { maxBytes: 5_000_000 } }, { viewport });
    await page.getByRole('button', { name: /^Clear long/ }).click();
    const overflowing = `[...document.querySelectorAll('html, article, dialog')]
      .filter((element) => element.scrollWidth > element.clientWidth).length`;
    expect(await page.evaluate(overflowing)).toBe(0);
  });

  it('says that there are no caches, until there is one', async () => {
    const { page, manager } = await open({});
    await shows(page, 'No caches yet');
    manager.getCache('late');
    await card(page, 'late').waitFor();
    expect(await page.getByText('No caches yet').count()).toBe(0);
  });

  it('says when the app is away, and when it is back with new counters', async () => {
    const { page, manager } = await open({ books: {} });
    await manager.getCache('books').get(1);
    await shows(page, 'over 1 lookup');
    await page.context().setOffline(true);
    await shows(page, /cannot be reached.*out of date/);

    const imports = [CachingAdminModule.register({ guards: [TokenGuard] })];
    const restarted = await serve({ caching: { caches: { books: {} } }, imports });
    const json = await (await fetch(`${restarted.url}/caches?token=${token}`)).json();
    await page.route(/\/caches\?/, (route) => route.fulfill({ json }));
    await page.context().setOffline(false);
    await shows(page, 'Counters reset');
    expect(await page.getByText('cannot be reached').count()).toBe(0);
  });

  it('says when the guard refuses', async () => {
    const { page } = await open({ books: {} });
    await card(page, 'books').waitFor();
    token = 'second';
    await shows(page, 'Not authorised. Sign in again');
    await clear(page, 'books');
    await shows(page, 'Not cleared: not authorised');
  });

  it.each<[ServeOptions['platform'], string]>([
    ['express', '/'],
    ['fastify', ''],
  ])('works on %s behind a Basic guard and a global prefix', async (platform, slash) => {
    const { url } = await serve({
      platform,
      caching: { caches: { books: {} } },
      imports: [CachingAdminModule.register({ path: 'ops/stores', guards: [BasicGuard] })],
      setup: (app) => app.setGlobalPrefix('api'),
    });
    const { page, problems } = await newTab();
    await page.goto(`${url.replace('//', '//ops:secret@')}/api/ops/stores-dashboard${slash}`);
    await clear(page, 'books');
    await shows(page, 'Cleared at');
    expect(problems).toEqual([]);
  });
});
