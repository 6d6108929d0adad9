import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const SERVERS = fileURLToPath(new URL('../../../.servers', import.meta.url));
const ABANDONED_LOCK_MS = 180_000;

export interface Binary {
  path: string;
  env: NodeJS.ProcessEnv;
  /** Where its package was unpacked, unless it is installed. */
  root?: string;
}

/** The program from the `PATH` or else from a package of Debian's, or why there is none. */
export function findBinary(name: string, debianPackage = name): Binary | Error {
  if (process.env.WITHOUT_SERVERS) return new Error(`WITHOUT_SERVERS leaves ${name} out.`);
  const installed = onPath(name) ?? under('/', name);
  if (installed) return { path: installed, env: process.env };

  const advice = `Install ${debianPackage} and put ${name} on the PATH.`;
  const root = join(SERVERS, `${debianPackage}-${process.arch}`);
  if (!fs.existsSync(root)) {
    if (!onPath('apt-get') || !onPath('dpkg')) return new Error(advice);
    try {
      exclusively(`${root}.lock`, () => fs.existsSync(root) || unpack(debianPackage, root));
    } catch (error) {
      return new Error(`${advice} It could not be unpacked: ${(error as Error).message}`);
    }
  }
  const path = under(root, name);
  const env = { ...process.env, LD_LIBRARY_PATH: libraryFolders(root).join(delimiter) };
  return path === undefined ? new Error(advice) : { path, env, root };
}

/** Debian keeps each version of PostgreSQL in a folder of its own. */
function under(root: string, name: string): string | undefined {
  const postgres = join(root, 'usr/lib/postgresql');
  const versions = fs.existsSync(postgres) ? fs.readdirSync(postgres).sort().reverse() : [];
  return [join(root, 'usr'), ...versions.map((version) => join(postgres, version))]
    .flatMap((folder) => [join(folder, 'bin', name), join(folder, 'sbin', name)])
    .find((path) => fs.existsSync(path));
}

/** `describe` if the program is there. Otherwise the suites are skipped, or under CI they fail. */
export function describeWith(binary: Binary | Error): jest.Describe {
  if (!(binary instanceof Error)) return describe;
  if (process.env.WITHOUT_SERVERS) return describe.skip;
  if (process.env.CI === 'true') throw binary;
  process.stderr.write(`Skipping the tests that need a server. ${binary.message}\n`);
  return describe.skip;
}

export function onPath(name: string): string | undefined {
  const folders = (process.env.PATH ?? '').split(delimiter);
  return folders.map((folder) => join(folder, name)).find((path) => fs.existsSync(path));
}

function exclusively(lock: string, work: () => unknown): void {
  fs.mkdirSync(SERVERS, { recursive: true });
  // A recursive mkdir gives `undefined` when the folder was there already.
  while (fs.mkdirSync(lock, { recursive: true }) === undefined) {
    const since = fs.statSync(lock, { throwIfNoEntry: false })?.mtimeMs ?? Date.now();
    if (Date.now() - since > ABANDONED_LOCK_MS) fs.rmSync(lock, { recursive: true, force: true });
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 100);
  }
  try {
    work();
  } finally {
    fs.rmSync(lock, { recursive: true, force: true });
  }
}

/** Private lists, and none of the system's hooks, so that it needs no root and changes nothing. */
function unpack(name: string, root: string): void {
  const work = fs.mkdtempSync(`${root}.`);
  const run = (program: string, ...args: string[]) =>
    execFileSync(program, args, { cwd: work, encoding: 'utf8', stdio: 'pipe', timeout: 120_000 });
  const apt = (...args: string[]) => run('apt-get', '-q', '-c', 'apt.conf', ...args);
  try {
    for (const folder of ['lists/partial', 'cache/archives/partial']) {
      fs.mkdirSync(join(work, folder), { recursive: true });
    }
    const settings = [
      `Dir::State::Lists "${work}/lists";`,
      `Dir::Cache "${work}/cache";`,
      ...['Pre-Invoke', 'Post-Invoke', 'Post-Invoke-Success'].map(
        (hook) => `#clear APT::Update::${hook};`,
      ),
    ];
    fs.writeFileSync(join(work, 'apt.conf'), `${settings.join('\n')}\n`);
    apt('update');
    // A simulated install names the package and whichever of its libraries the system lacks.
    const plan = apt('install', '--simulate', '--reinstall', '--no-install-recommends', name);
    apt('download', ...Array.from(plan.matchAll(/^Inst (\S+)/gm), (match) => match[1]));
    for (const file of fs.readdirSync(work)) {
      if (file.endsWith('.deb')) run('dpkg', '-x', file, 'root');
    }
    fs.renameSync(join(work, 'root'), root);
  } finally {
    fs.rmSync(work, { recursive: true, force: true });
  }
}

function libraryFolders(root: string): string[] {
  return [join(root, 'usr/lib'), join(root, 'lib')]
    .filter((folder) => fs.existsSync(folder))
    .flatMap((folder) => [
      folder,
      ...fs
        .readdirSync(folder)
        .filter((entry) => entry.includes('-linux-'))
        .map((entry) => join(folder, entry)),
    ]);
}
