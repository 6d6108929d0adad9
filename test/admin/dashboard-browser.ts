import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { type Browser, type BrowserContextOptions, chromium, type Page } from 'playwright-core';

const executablePath = process.env.CHROMIUM_PATH || onPath('chromium', 'chromium-browser');
let browser: Browser;

export interface Tab {
  page: Page;
  /** Each as its method and address. */
  requests: string[];
  /** Policy violations and uncaught errors. */
  problems: string[];
}

/** A suite with a running Chromium. Without one it is skipped, or under CI it fails. */
export function describeInChromium(name: string, suite: () => void): void {
  if (!executablePath) {
    const advice = 'Put chromium on the PATH, or set CHROMIUM_PATH.';
    if (process.env.CI === 'true') throw new Error(advice);
    process.stderr.write(`Skipping the tests that need a browser. ${advice}\n`);
    return describe.skip(name, suite);
  }
  describe(name, () => {
    beforeAll(async () => {
      const args = [
        '--disable-background-networking',
        '--disable-component-update',
        '--disable-sync',
        '--disable-quic',
        '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
      ];
      browser = await chromium.launch({ executablePath, args });
    });
    afterEach(() => Promise.all(browser.contexts().map((context) => context.close())));
    afterAll(() => browser?.close());
    suite();
  });
}

export async function newTab(options?: BrowserContextOptions): Promise<Tab> {
  const page = await (await browser.newContext(options)).newPage();
  const tab: Tab = { page, requests: [], problems: [] };
  page.setDefaultTimeout(10_000);
  page.on('request', (request) => tab.requests.push(`${request.method()} ${request.url()}`));
  page.on('pageerror', (error) => tab.problems.push(error.message));
  await page.exposeFunction('violated', (directive: string) => tab.problems.push(directive));
  await page.addInitScript(
    `addEventListener('securitypolicyviolation', (event) => violated(event.violatedDirective))`,
  );
  return tab;
}

function onPath(...names: string[]): string | undefined {
  const folders = (process.env.PATH ?? '').split(delimiter);
  return names.flatMap((name) => folders.map((folder) => join(folder, name))).find(existsSync);
}
