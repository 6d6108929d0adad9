import { existsSync } from 'node:fs';
import { posix } from 'node:path';
import { PAGES, proseOf, sectionsOf } from './pages.js';

function linksOf(page: string) {
  const prose = proseOf(page).replace(/`[^`\n]*`/g, '');
  return [...prose.matchAll(/\]\((?![a-z]+:)([^)#]*)(?:#([^)]*))?\)/g)].map(([, path, anchor]) => ({
    file: path ? posix.join(posix.dirname(page), path) : page,
    anchor,
  }));
}

it.each(PAGES)('resolves the links of %s', (page) => {
  const broken = linksOf(page).filter(
    ({ file, anchor }) => !existsSync(file) || (anchor && !sectionsOf(file).has(anchor)),
  );
  expect(broken).toEqual([]);
});

it('links every page from the README', () => {
  const linked = new Set(['README.md', ...linksOf('README.md').map(({ file }) => file)]);
  expect(PAGES.filter((page) => !linked.has(page))).toEqual([]);
});
