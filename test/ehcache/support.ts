import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fromEhcacheXml } from 'nestjs-caching/ehcache';

export const folder = mkdtempSync(join(tmpdir(), 'ehcache-test-'));
export const file = join(folder, 'ehcache.xml');

afterAll(() => rmSync(folder, { recursive: true, force: true }));

export function read(content: string | Buffer, options?: Parameters<typeof fromEhcacheXml>[1]) {
  writeFileSync(file, content);
  return fromEhcacheXml(file, options);
}

export const xml = (body: string, attributes = '') =>
  `<ehcache ${attributes}>\n${body}\n</ehcache>`;
