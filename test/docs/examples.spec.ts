import { resolve } from 'node:path';
import ts from 'typescript';
import { COMPILER_OPTIONS, type Example, examplesOf, PAGES, sourcesInDocs } from './pages.js';

const sources: Example = {
  page: 'the table of sources',
  line: 0,
  code: `
    import { CachingModule } from 'nestjs-caching';
    ${['typeOrm', 'prisma', 'pg', 'mysql2', 'mongoose'].map((name) => `import { ${name}Changes } from 'nestjs-caching/${name.toLowerCase()}';`).join('')}
    import mysql from 'mysql2';
    import pg from 'pg';
    declare const dataSource: import('typeorm').DataSource, connection: import('mongoose').Connection, prisma: object;
    CachingModule.forRoot({ changes: [${sourcesInDocs()
      .map(({ code }) => code)
      .join()}] });`,
};
const examples = [...PAGES.flatMap(examplesOf), sources];
const mistaken: Example = {
  page: 'mistaken',
  line: 0,
  code: "import { CachingModule } from 'nestjs-caching';\nCachingModule.forRoot({ cahces: {} });",
};

// The files exist only in memory, at a place from which this project's packages resolve.
const fileOf = ({ page, line }: Example) =>
  resolve('test/docs', `${page.replace(/\W/g, '-')}-${line}.ts`).replaceAll('\\', '/');
const files = new Map([...examples, mistaken].map((example) => [fileOf(example), example.code]));

const host = ts.createCompilerHost(COMPILER_OPTIONS);
host.jsDocParsingMode = ts.JSDocParsingMode.ParseForTypeErrors;
host.readFile = (file) => files.get(file) ?? ts.sys.readFile(file);
const program = ts.createProgram([...files.keys()], COMPILER_OPTIONS, host);

function errorsOf(example: Example): string[] {
  const file = program.getSourceFile(fileOf(example))!;
  return [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)].map(
    ({ start = 0, messageText }) => {
      const line = example.line + 1 + file.getLineAndCharacterOfPosition(start).line;
      return `${example.page}:${line}: ${ts.flattenDiagnosticMessageText(messageText, '\n')}`;
    },
  );
}

it.each(examples)('compiles the example at $page:$line', (example) => {
  expect(errorsOf(example)).toEqual([]);
});

it('would notice a misspelt option', () => {
  expect(errorsOf(mistaken)).toEqual([expect.stringMatching(/^mistaken:2: .*cahces/)]);
});
