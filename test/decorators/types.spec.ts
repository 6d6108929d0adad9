import { join } from 'node:path';
import ts from 'typescript';

it("infers the types of a decorator's functions from the method", () => {
  const root = process.cwd();
  const { config } = ts.readConfigFile(join(root, 'tsconfig.json'), (path) =>
    ts.sys.readFile(path),
  );
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, root);
  const fixture = join(root, 'test/decorators/types/inference.ts');
  const program = ts.createProgram([fixture], options);
  const source = program.getSourceFile(fixture);

  expect(source).toBeDefined();
  const report = ts.formatDiagnostics(
    ts.getPreEmitDiagnostics(program, source),
    ts.createCompilerHost(options),
  );
  expect(report).toBe('');
}, 120_000);
