import { spawnSync } from 'node:child_process';
import { mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { jest } from '@jest/globals';
import { Logger } from '@nestjs/common';
import { Cacheable } from 'nestjs-caching';
import { boot } from '../support/app.js';
import { file, folder, read, xml } from './support.js';

afterEach(() => void jest.restoreAllMocks());

function overflowing() {
  const base = mkdtempSync(join(folder, 'disk-'));
  const cache = '<cache name="a" maxElementsInMemory="1" overflowToDisk="true"/>';
  return { base, content: xml(`<diskStore path="${base}"/>${cache}`) };
}

function warnings() {
  const lines: string[] = [];
  jest.spyOn(Logger.prototype, 'warn').mockImplementation((line) => void lines.push(line));
  return lines;
}

/** Runs an app on `file` that puts an entry, and then ends with no `close()`. */
function runAndEnd(ending: string) {
  const script = `
    const { CacheManager, CachingModule } = require('./dist/cjs/index.js');
    const options = require('./dist/cjs/integrations/ehcache/index.js').fromEhcacheXml(process.argv[1]);
    const root = { module: class Root {}, imports: [CachingModule.forRoot(options)] };
    require('@nestjs/core').NestFactory.createApplicationContext(root, { logger: false })
      .then((app) => app.get(CacheManager).getCache('a').put('k', 1))
      .then(() => { require('node:fs').writeSync(1, 'stored'); ${ending}; });`;
  expect(String(spawnSync(process.execPath, ['-e', script, file]).stdout)).toBe('stored');
}

describe('overflow that is not persistent', () => {
  it('is private to each app, and goes when that app closes', async () => {
    const { base, content } = overflowing();
    const caching = read(content);
    const [one, two] = [await boot({ caching }), await boot({ caching })];
    for (const key of ['x', 'y']) await one.manager.getCache('a').put(key, 'one');
    expect(await two.manager.getCache('a').get('x')).toBeUndefined();
    await two.app.close();
    expect(await one.manager.getCache('a').get('x')).toBe('one');
    await one.app.close();
    expect(readdirSync(base)).toEqual([]);
  });

  it('goes when the process exits, or with the next app if it was killed', async () => {
    const { base, content } = overflowing();
    writeFileSync(join(base, 'other'), '');
    const running = await boot({ caching: read(content) });
    const before = readdirSync(base);
    runAndEnd('process.exit()');
    expect(readdirSync(base)).toEqual(before);
    runAndEnd('process.kill(process.pid, "SIGKILL")');
    expect(readdirSync(base)).toHaveLength(3);

    await running.app.close();
    await (await boot({ caching: read(content) })).app.close();
    expect(readdirSync(base)).toEqual(['other']);
  }, 60_000);
});

describe('a synchronous method', () => {
  class Rates {
    runs = 0;

    @Cacheable('a')
    find(): number {
      return ++this.runs;
    }
  }

  it('is told how to leave overflow out', async () => {
    const caching = read(overflowing().content);
    await expect(boot({ caching, providers: [Rates] })).rejects.toThrow(
      'fromEhcacheXml(path, { overflow: false })',
    );
  });

  it.each(['overflowToDisk', 'diskPersistent'])('is cached with %s left out', async (name) => {
    const content = xml(`<diskStore path="\${no.such}"/><cache name="a" ${name}="true"/>`);
    const { get } = await boot({ caching: read(content, { overflow: false }), providers: [Rates] });
    expect([get(Rates).find(), get(Rates).find()]).toEqual([1, 1]);
  });
});

describe('warnings', () => {
  it.each(['D:/ehcache', 'c:\\cache', '\\\\server\\share'])(
    'name the Windows path %s',
    async (path) => {
      const lines = warnings();
      const caching = read(
        xml(`<diskStore path="${path}"/><cache name="a" diskPersistent="true"/>`),
      );
      expect(lines).toEqual([expect.stringContaining('is for Windows')]);
      const used = /so "(.*)" is used/.exec(lines[0])![1];
      expect(dirname(used)).toBe(tmpdir());
      await (await boot({ caching })).app.close();
      expect(readdirSync(used)).toHaveLength(1);
      rmSync(used, { recursive: true });
    },
  );

  it('leave out what changes nothing', () => {
    const lines = warnings();
    const body =
      '<diskStore path="D:/x"/><cache name="a" statistics="false" transactionalMode="off"/>';
    read(xml(body, 'name="shop" updateCheck="false" monitoring="autodetect" dynamicConfig="true"'));
    expect(lines).toEqual([]);
  });
});
