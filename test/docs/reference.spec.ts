import ts from 'typescript';
import { COMPILER_OPTIONS, ENTRY_POINTS, proseOf, sectionsOf } from './pages.js';

const REFERENCE = 'docs/reference.md';
const program = ts.createProgram([...ENTRY_POINTS.values()], { ...COMPILER_OPTIONS, types: [] });
const checker = program.getTypeChecker();

function exportsOf(entry: string): ts.Symbol[] {
  const file = program.getSourceFile(ENTRY_POINTS.get(entry)!)!;
  return checker.getExportsOfModule(checker.getSymbolAtLocation(file)!);
}

const exported = new Map(
  [...ENTRY_POINTS.keys()].flatMap(exportsOf).map((symbol) => [symbol.name, symbol]),
);

/** An exported type, or each alternative if it is a union. */
function formsOf(name: string): ts.Type[] {
  const type = checker.getDeclaredTypeOfSymbol(checker.getAliasedSymbol(exported.get(name)!));
  return type.isUnion() ? type.types : [type];
}

const sorted = (names: string[]) => [...new Set(names)].sort();

const fieldsOf = (type: string) =>
  sorted(formsOf(type).flatMap((form) => form.getProperties().map(({ name }) => name)));

/** The name that begins each code span. */
const namesIn = (text: string) =>
  [...text.matchAll(/`([^`]*)`/g)].map(([, code]) => /\w+/.exec(code)?.[0] ?? code);

/** The cells of each row of the table whose first column has this title. */
function rowsOf(anchor: string, title: string, page = REFERENCE): string[][] {
  const tables = sectionsOf(page)
    .get(anchor)!
    .match(/(^\|.*\n)+/gm)!;
  const [, , ...rows] = tables
    .find((table) => table.startsWith(`| ${title} `))!
    .trim()
    .split('\n');
  return rows.map((row) =>
    row
      .split('|')
      .slice(1, -1)
      .map((cell) => cell.trim()),
  );
}

const firstColumn = (rows: string[][]) => sorted(rows.flatMap(([cell]) => namesIn(cell)));

const decoratorOptions = (kind: string) =>
  firstColumn(
    rowsOf('decorators', 'Option').filter(([, on]) => on === 'all three' || on.includes(kind)),
  );

/** The options that the reference gives to each type. */
const documented: Record<string, string[]> = {
  CachingModuleOptions: firstColumn(rowsOf('module', 'Option')),
  CacheOptions: firstColumn(rowsOf('cache-options', 'Option')),
  CacheableOptions: decoratorOptions('cacheable'),
  CachePutOptions: decoratorOptions('put'),
  CacheEvictOptions: decoratorOptions('evict'),
  ...Object.fromEntries(
    rowsOf('other-options', 'Type').map(([type, , options]) => [
      namesIn(type)[0],
      sorted(namesIn(options)),
    ]),
  ),
};

it('covers every exported type of options', () => {
  const types = [...exported.keys()].filter((name) => /Options?$/.test(name));
  expect(Object.keys(documented)).toEqual(expect.arrayContaining(types));
});

it.each(Object.keys(documented))('lists exactly the options of %s', (type) => {
  expect(documented[type]).toEqual(fieldsOf(type));
});

it.each([
  ['StoreOptions', 'docs/stores.md', 'store-options'],
  ['CacheableEachOptions', 'docs/bulk.md', 'bulk-loads-by-id'],
  ['CacheWarmupOptions', 'docs/freshness.md', 'load-at-the-start-cachewarmup'],
  ['CachingAdminOptions', 'docs/operating.md', 'operating'],
  ['StoreContractOptions', 'docs/testing.md', 'the-store-contract'],
])('explains exactly the options of %s in %s', (type, page, anchor) => {
  expect(firstColumn(rowsOf(anchor, 'Option', page))).toEqual(fieldsOf(type));
});

it('explains exactly the options that the disk store adds', () => {
  const shared = fieldsOf('StoreOptions');
  expect(firstColumn(rowsOf('options', 'Option', 'docs/disk.md'))).toEqual(
    fieldsOf('DiskStoreOptions').filter((name) => !shared.includes(name)),
  );
});

it('lists exactly the error codes', () => {
  const codes = formsOf('CachingErrorCode').map((code) => (code as ts.StringLiteralType).value);
  expect(firstColumn(rowsOf('errors', '`code`'))).toEqual(sorted(codes));
});

it.each([
  ['CacheStats', 'stats', 'Field'],
  ['CacheEvents', 'events', 'Event'],
])('lists exactly the fields of %s', (type, anchor, title) => {
  // `.tag` continues the field before it.
  const rows = rowsOf(anchor, title).map(([cell]) => [cell.replace(/, `\.\w+`/g, '')]);
  expect(firstColumn(rows)).toEqual(fieldsOf(type));
});

it('names every export of the main entry point', () => {
  const named = namesIn(proseOf(REFERENCE));
  const names = exportsOf('nestjs-caching').map(({ name }) => name);
  expect(names.filter((name) => !named.includes(name))).toEqual([]);
});

it('lists exactly the other entry points and their exports', () => {
  const listed = rowsOf('entry-points', '`nestjs-caching/…`').map(([entry, values, types]) => [
    `nestjs-caching/${namesIn(entry)[0]}`,
    sorted(namesIn(values + types)),
  ]);
  const actual = [...ENTRY_POINTS.keys()]
    .filter((entry) => entry !== 'nestjs-caching')
    .map((entry) => [entry, sorted(exportsOf(entry).map(({ name }) => name))]);
  expect(Object.fromEntries(listed)).toEqual(Object.fromEntries(actual));
});
