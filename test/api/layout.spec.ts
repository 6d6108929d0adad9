import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import ts from 'typescript';

const sources = new Map(
  readdirSync('lib', { recursive: true, encoding: 'utf8' })
    .filter((name) => name.endsWith('.ts'))
    .map((name) => [join('lib', name), readFileSync(join('lib', name), 'utf8')]),
);

it('has no files that import each other in a circle, not even for types', () => {
  const done = new Set<string>();
  const circles: string[] = [];
  const visit = (path: string[]) => {
    const file = path.at(-1)!;
    if (path.indexOf(file) < path.length - 1)
      circles.push(path.slice(path.indexOf(file)).join(' > '));
    if (done.has(file)) return;
    done.add(file);
    for (const { fileName } of ts.preProcessFile(sources.get(file)!).importedFiles)
      if (fileName.startsWith('.'))
        visit([...path, join(dirname(file), fileName.replace(/js$/, 'ts'))]);
  };
  for (const file of sources.keys()) visit([file]);
  expect(circles).toEqual([]);
});

it('gives each type a name of its own', () => {
  const names = [...sources.values()].flatMap((text) =>
    Array.from(
      text.matchAll(/^(?:export )?(?:abstract )?(?:class|interface|type) (\w+)/gm),
      ([, name]) => name,
    ),
  );
  expect(names.filter((name, index) => names.indexOf(name) !== index)).toEqual([]);
});
