import { readFileSync } from 'node:fs';
import ts from 'typescript';

const { exports } = JSON.parse(readFileSync('package.json', 'utf8'));
const entries = Object.entries<any>(exports).filter(([name]) => name !== './package.json');
const program = ts.createProgram(
  entries.map(([, { import: esm }]) => esm.types),
  { module: ts.ModuleKind.NodeNext, skipLibCheck: true, types: [] },
);
const checker = program.getTypeChecker();
const printer = ts.createPrinter({ removeComments: true });

/** The declarations that an entry point exports, and ours that those refer to, as users get them. */
function surfaceOf(file: string): string {
  const seen = new Set<ts.Node>();
  const visit = (symbol: ts.Symbol | undefined) => {
    const target =
      symbol && symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
    for (const node of target?.declarations ?? []) {
      const ours = !node.getSourceFile().fileName.includes('node_modules');
      if (!ours || seen.has(node) || !ts.isSourceFile(node.parent)) continue;
      seen.add(node);
      const walk = (part: ts.Node) => {
        if (ts.isIdentifier(part)) visit(checker.getSymbolAtLocation(part));
        part.forEachChild(walk);
      };
      walk(node);
    }
  };
  const symbols = checker.getExportsOfModule(
    checker.getSymbolAtLocation(program.getSourceFile(file)!)!,
  );
  symbols.forEach(visit);
  const declarations = [...seen]
    .filter((node) => !pinned.has(node))
    .map(
      (node) => (
        pinned.add(node),
        printer.printNode(ts.EmitHint.Unspecified, node, node.getSourceFile())
      ),
    )
    .map((text) => text.replace(/^ +private .*\n/gm, '').replace(/^export (declare )?/, ''));
  return [
    `exports: ${symbols
      .map(({ name }) => name)
      .sort()
      .join(', ')}`,
    ...declarations.sort(),
  ].join('\n');
}

const pinned = new Set<ts.Node>();
const surfaces = entries.map(([name, { import: esm }]) => [name, surfaceOf(esm.types)]);

// Programs that were written against a release must keep working. A change here may only add.
it.each(surfaces)('keeps the public API of %s', (_, surface) => {
  expect(surface).toMatchSnapshot();
});
