/* `npm run test:package`: installs the library as users do, in apps outside the checkout. */
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { endCommands, run, step } from './commands.js';
import { checkContents, entryPoints, pack, peerRanges, publishToGit, root } from './library.js';
import { Project } from './project.js';
import { nest10, nest11, nest12, oldestNest } from './versions.js';

const PEERS = peerRanges('@opentelemetry/api', '@xmldom/xmldom', 'lmdb', 'memcache-client');
const WITHOUT_PEERS = entryPoints.filter((name) => !/\/(otel|ehcache|memcached)$/.test(name));

const start = Date.now();
const folder = mkdtempSync(join(tmpdir(), 'nestjs-caching-package-'));
process.on('exit', () => {
  endCommands();
  rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
});
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit(1));

async function checkTarball(tarball) {
  const tool = (name, ...args) => run(root, join(root, 'node_modules/.bin', name), ...args);
  await step('the tarball holds only what users need', () => checkContents(tarball));
  await step('publint', () => tool('publint', 'run', tarball, '--strict'));
  await step('attw', () => tool('attw', tarball, '--no-definitely-typed'));
}

async function checkApp(project) {
  const { name, test } = project.version;
  await step(`${name}: every entry point loads`, () => project.load(entryPoints));
  await step(`${name}: the declarations compile`, () => project.checkDeclarations(entryPoints));
  await step(`${name}: the app compiles and runs`, async () => {
    await project.compile();
    await project.node('dist/main.js');
  });
  await step(`${name}: ${test[0]} passes`, () => project.test());
}

async function checkNest10(tarball) {
  const project = new Project(join(folder, 'nest10'), nest10);
  if (!(await step('Nest 10: installs the tarball', () => project.install(tarball)))) return;
  await step('Nest 10: the app compiles and runs with no optional peer', async () => {
    project.checkNoOptionalPeer();
    await project.load(WITHOUT_PEERS);
    await project.checkDeclarations(WITHOUT_PEERS);
    await project.compile();
    await project.node('dist/main-without-peers.js');
  });
  if (await step('Nest 10: installs the peers', () => project.install(...PEERS))) {
    await checkApp(project);
  }
  await step('Nest 10: the app runs on the oldest version', async () => {
    await project.install('reflect-metadata@0.1.13', ...oldestNest);
    await project.node('dist/main.js');
  });
}

async function checkNest11() {
  const project = new Project(join(folder, 'nest11'), nest11);
  const install = async () => project.install(await publishToGit(join(folder, 'git')), ...PEERS);
  if (!(await step('Nest 11: installs from a git URL', install))) return;
  await checkApp(project);
  await step('Nest 11: the app runs when built with SWC', async () => {
    project.compileWithSwc('dist-swc');
    await project.node('dist-swc/main.js');
  });
}

async function checkNest12(tarball) {
  const project = new Project(join(folder, 'nest12'), nest12);
  if (await step('Nest 12: installs the tarball', () => project.install(tarball, ...PEERS))) {
    await checkApp(project);
  }
}

console.log('Installing the package into apps on Nest 10, 11 and 12. This takes a few minutes.');
const tarball = await pack(folder);
// The install from git takes longest, since npm builds the library with all its dev dependencies.
await Promise.all([
  checkNest11(),
  checkNest10(tarball),
  checkNest12(tarball).then(() => checkTarball(tarball)),
]);
const seconds = Math.round((Date.now() - start) / 1000);
console.log(`${process.exitCode ? 'Failed' : 'Passed'} in ${seconds} s.`);
