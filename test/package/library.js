/* The library in the forms that users get it: a tarball and a git repository. */
import { deepEqual, ok } from 'node:assert/strict';
import { cpSync, existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { run } from './commands.js';

export const root = fileURLToPath(new URL('../..', import.meta.url));
const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));

export const entryPoints = Object.keys(manifest.exports)
  .filter((path) => path !== './package.json')
  .map((path) => manifest.name + path.slice(1));

export const optionalPeers = Object.keys(manifest.peerDependenciesMeta);

export const peerRanges = (...names) =>
  names.map((name) => `${name}@${manifest.peerDependencies[name]}`);

/** Packs the last build. */
export async function pack(folder) {
  ok(existsSync(join(root, 'dist/cjs/package.json')), 'Run `npm run build` first.');
  const flags = ['--ignore-scripts', '--silent', '--pack-destination', folder];
  await run(root, 'npm', 'pack', ...flags);
  return join(folder, `${manifest.name}-${manifest.version}.tgz`);
}

/** Commits the working tree to a new repository, which has no `dist`, and gives its URL. */
export async function publishToGit(folder) {
  const listed = await run(root, 'git', 'ls-files', '-z', '-co', '--exclude-standard');
  for (const file of listed.split('\0')) {
    if (file && existsSync(join(root, file))) cpSync(join(root, file), join(folder, file));
  }
  const settings = ['user.name=test', 'user.email=test@example.com', 'commit.gpgsign=false'];
  const git = (...args) => run(folder, 'git', ...settings.flatMap((one) => ['-c', one]), ...args);
  await git('init');
  await git('add', '.');
  await git('commit', '-m', 'Snapshot');
  return `git+${pathToFileURL(folder)}`;
}

export async function checkContents(tarball) {
  const files = (await run(root, 'tar', '-tzf', tarball)).trim().split('\n');
  const compiled = /^package\/dist\/(esm|cjs)\/.+(?<!\.spec)\.(js|d\.ts)$/;
  deepEqual(
    files.filter((file) => !compiled.test(file)).sort(),
    ['LICENSE', 'README.md', 'dist/cjs/package.json', 'package.json'].map(
      (file) => `package/${file}`,
    ),
  );
}
