import { readdirSync, readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import ts from 'typescript';

export const PAGES = [
  'README.md',
  'CONTRIBUTING.md',
  ...readdirSync('docs')
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];

/** The source of each entry point in `package.json`, by the name that users import. */
export const ENTRY_POINTS = new Map(
  Object.keys(JSON.parse(readFileSync('package.json', 'utf8')).exports)
    .filter((path) => path !== './package.json')
    .map((path) => [
      `nestjs-caching${path.slice(1)}`,
      resolve('lib', path === '.' ? '' : 'integrations', path, 'index.ts'),
    ]),
);

/** Those of a strict Nest app. */
export const COMPILER_OPTIONS: ts.CompilerOptions = {
  target: ts.ScriptTarget.ES2022,
  lib: ['lib.es2023.d.ts'],
  module: ts.ModuleKind.NodeNext,
  moduleDetection: ts.ModuleDetectionKind.Force,
  types: ['node'],
  strict: true,
  isolatedModules: true,
  experimentalDecorators: true,
  emitDecoratorMetadata: true,
  skipLibCheck: true,
  paths: Object.fromEntries([...ENTRY_POINTS].map(([name, file]) => [name, [file]])),
};

export interface Example {
  page: string;
  /** The line of its opening fence. */
  line: number;
  code: string;
}

export function examplesOf(page: string): Example[] {
  const text = readFileSync(page, 'utf8');
  return [...text.matchAll(/^ *```(?:ts|typescript)\n(.*?)^ *```$/gms)].map((match) => ({
    page,
    line: text.slice(0, match.index).split('\n').length,
    code: match[1],
  }));
}

/** A page without its code blocks. */
export function proseOf(page: string): string {
  return readFileSync(page, 'utf8').replace(/^ *```.*?^ *```$/gms, '');
}

/** The text under each heading, up to the next, by the anchor that GitHub gives it. */
export function sectionsOf(page: string): Map<string, string> {
  const sections = new Map<string, string>();
  for (const section of proseOf(page).split(/^#+ /m).slice(1)) {
    const slug = section
      .split('\n', 1)[0]
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, '')
      .replaceAll(' ', '-');
    let anchor = slug;
    for (let n = 1; sections.has(anchor); n++) anchor = `${slug}-${n}`;
    sections.set(anchor, section);
  }
  return sections;
}

/** The table that gives each ORM its entry for `changes`. */
export function sourcesInDocs() {
  const rows = sectionsOf('docs/tables.md')
    .get('your-orm')!
    .matchAll(/^\| (.*?) +\| `(\w+Changes\(\w+\))`/gm);
  return Array.from(rows, ([, orms, code]) => ({ orms, code }));
}
