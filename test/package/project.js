import { deepEqual, ok } from 'node:assert/strict';
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { attempt, run } from './commands.js';
import { optionalPeers, root } from './library.js';
import { swcOptions } from './versions.js';

const SOURCES = join(root, 'test/package/app');

/** A user's project, with the sources of `app/` and the set-up of one version of Nest. */
export class Project {
  constructor(folder, version) {
    this.folder = folder;
    this.version = version;
    const { manifest, compilerOptions } = version;
    this.write('package.json', JSON.stringify({ name: 'app', private: true, ...manifest }));
    this.write('tsconfig.json', JSON.stringify({ compilerOptions, include: ['src'] }));
    for (const file of readdirSync(SOURCES)) {
      const source = readFileSync(join(SOURCES, file), 'utf8');
      this.write(
        `src/${file === 'suite.ts' ? 'app.spec.ts' : file}`,
        // CommonJS projects import with no extension, and their jest finds nothing with one.
        manifest.type === 'module' ? source : source.replace(/(from '\.[^']+)\.js'/g, "$1'"),
      );
    }
  }

  write(file, text) {
    const path = join(this.folder, file);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, text);
  }

  bin(name) {
    return join(this.folder, 'node_modules/.bin', name);
  }

  node(...args) {
    return run(this.folder, process.execPath, ...args);
  }

  async install(...packages) {
    const install = (...flags) =>
      run(this.folder, 'npm', 'install', '--no-audit', '--no-fund', ...flags, ...packages);
    // npm's cache may be too old to know a version that is asked for, and a connection may drop.
    await install('--prefer-offline').catch((error) => {
      if (!/ETARGET|ECONNRESET|ETIMEDOUT/.test(error.message)) throw error;
      return install('--prefer-online');
    });
  }

  checkNoOptionalPeer() {
    const installed = (name) => existsSync(join(this.folder, 'node_modules', name));
    deepEqual(optionalPeers.filter(installed), []);
  }

  /** Loads entry points with both `require` and `import`, which must give the same names. */
  load(entryPoints) {
    this.write(
      'load.cjs',
      `const { deepEqual } = require('node:assert/strict');
      const names = (exported) => Object.keys(exported).sort();
      for (const name of ${JSON.stringify(entryPoints)}) {
        const required = require(name);
        import(name).then((imported) => deepEqual(names(imported), names(required)));
      }`,
    );
    return this.node('load.cjs');
  }

  /** Compiles without `skipLibCheck`. Errors in the declarations of other packages are theirs. */
  async checkDeclarations(entryPoints) {
    const lines = entryPoints.map((name, index) => `export * as entry${index} from '${name}';`);
    this.write('declarations.ts', lines.join('\n'));
    this.write(
      'tsconfig.declarations.json',
      JSON.stringify({
        extends: './tsconfig.json',
        compilerOptions: { skipLibCheck: false, strict: true, rootDir: '.', types: ['node'] },
        include: ['declarations.ts'],
      }),
    );
    const flags = ['-p', 'tsconfig.declarations.json', '--noEmit', '--pretty', 'false'];
    const { code, output } = await attempt(this.folder, this.bin('tsc'), ...flags);
    const errors = output.split('\n').filter((line) => /error TS\d+/.test(line));
    ok(code === 0 || errors.length > 0, output);
    const ours = errors.filter((line) => !/^node_modules\/(?!nestjs-caching\/)/.test(line));
    ok(ours.length === 0, ours.join('\n'));
  }

  compile() {
    return run(this.folder, this.bin('tsc'));
  }

  compileWithSwc(outDir) {
    const swc = createRequire(join(this.folder, 'package.json'))('@swc/core');
    for (const file of readdirSync(join(this.folder, 'src'))) {
      const { code } = swc.transformFileSync(join(this.folder, 'src', file), swcOptions);
      this.write(join(outDir, file.replace(/\.ts$/, '.js')), code);
    }
  }

  test() {
    const [runner, ...args] = this.version.test;
    return run(this.folder, this.bin(runner), ...args);
  }
}
