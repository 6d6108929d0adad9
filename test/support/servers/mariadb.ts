import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { tmpdir, userInfo } from 'node:os';
import { dirname, join } from 'node:path';
import { type Binary, findBinary } from './binary.js';
import { freePort, HOST, launch } from './process.js';

export interface MariaDbServer {
  /** Of an empty database, as a user who may do anything. */
  url: string;
  stop(): Promise<void>;
}

const SETTINGS = [
  '--innodb-buffer-pool-size=32M',
  '--innodb-flush-log-at-trx-commit=0',
  '--innodb-doublewrite=0',
  '--innodb-use-native-aio=0',
  '--performance-schema=0',
];

/** `MYSQLD` names a server of MySQL's own, to run in MariaDB's place. */
export const isMySql = process.env.MYSQLD !== undefined;

export const findMariaDb = (): Binary | Error =>
  isMySql
    ? { path: process.env.MYSQLD!, env: process.env }
    : findBinary('mariadbd', 'mariadb-server-core');

export async function startMariaDb(): Promise<MariaDbServer> {
  const binary = findMariaDb();
  if (binary instanceof Error) throw binary;
  const folder = fs.mkdtempSync(join(tmpdir(), 'mariadb-'));
  const remove = () => fs.rmSync(folder, { recursive: true, force: true });
  const basedir = dirname(dirname(fs.realpathSync(binary.path)));
  const args = [
    '--no-defaults',
    `--basedir=${basedir}`,
    `--datadir=${join(folder, 'data')}`,
    `--tmpdir=${folder}`,
    `--user=${userInfo().username}`,
    ...SETTINGS,
  ];
  const init = join(folder, 'init.sql');
  try {
    if (isMySql) execFileSync(binary.path, [...args, '--initialize-insecure'], { stdio: 'pipe' });
    else installSystemTables(binary, args, basedir, folder);
    fs.writeFileSync(
      init,
      `CREATE USER IF NOT EXISTS 'app'@'${HOST}';\nGRANT ALL ON *.* TO 'app'@'${HOST}' WITH GRANT OPTION;\nCREATE DATABASE IF NOT EXISTS blog;\n`,
    );
    args.push(
      `--bind-address=${HOST}`,
      `--socket=${join(folder, 'socket')}`,
      '--skip-name-resolve',
      '--skip-log-bin',
      `--init-file=${init}`,
      ...(isMySql ? ['--mysqlx=OFF'] : []),
    );
    for (let tries = 1; ; tries++) {
      const port = await freePort();
      try {
        const server = await launch(binary, [...args, `--port=${port}`], /ready for connections/);
        return { url: `mysql://app@${HOST}:${port}/blog`, stop: () => server.kill().then(remove) };
      } catch (error) {
        // Another worker may take a port between its being found free and being used.
        if (tries === 5 || !/already in use/.test(String(error))) throw error;
      }
    }
  } catch (error) {
    remove();
    throw error;
  }
}

/** MariaDB's own installer needs the programs of its client, which the server's package lacks. */
function installSystemTables(
  { path, env }: Binary,
  args: string[],
  basedir: string,
  folder: string,
) {
  const script = ['mysql/mysql', 'mariadb/mariadb', 'mariadb/mysql', 'mysql/mariadb']
    .map((name) => join(basedir, 'share', `${name}_system_tables.sql`))
    .find((file) => fs.existsSync(file))!;
  fs.mkdirSync(join(folder, 'data'));
  const input = `CREATE DATABASE mysql;\nUSE mysql;\nSET @auth_root_socket = NULL;\n${fs.readFileSync(script, 'utf8')}`;
  execFileSync(path, [...args, '--bootstrap'], { env, input, stdio: 'pipe' });
}
