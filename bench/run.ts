/* npm run bench -- [traces folder] [--only suite,suite] [--rounds 7] [--write] */
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { cpus, tmpdir } from 'node:os';
import { resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { findBinary } from '../test/support/servers/binary.js';
import { startPostgres } from '../test/support/servers/postgres.js';
import { freePort, HOST, launch } from '../test/support/servers/process.js';
import { chart } from './chart.js';
import { oneMillisecondAway } from './distance.js';
import { measure } from './measure.js';
import { report, type Results } from './report.js';
import { ON_REQUEST, type SuiteName, SUITES } from './suites/index.js';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    only: { type: 'string' },
    rounds: { type: 'string', default: '7' },
    write: { type: 'boolean' },
  },
});
const names = (values.only?.split(',') ??
  Object.keys(SUITES).filter((name) => !ON_REQUEST.includes(name))) as SuiteName[];
if (!names.every((name) => name in SUITES))
  throw new Error(`--only takes any of ${Object.keys(SUITES).join(',')}.`);
if (!/^[1-9]\d*$/.test(values.rounds)) throw new Error('--rounds takes a whole number.');
if (values.write && values.only) throw new Error('--write needs a whole run.');
const traces = positionals[0] && resolve(process.env.INIT_CWD ?? '.', positionals[0]);

const binary = findBinary('redis-server');
if (binary instanceof Error) throw binary;
const redisPort = await freePort();
const redis = await launch(
  binary,
  [
    '--bind',
    HOST,
    '--port',
    `${redisPort}`,
    '--dir',
    tmpdir(),
    '--dbfilename',
    `unused-${redisPort}`,
    '--save',
    '',
  ],
  /ready to accept/i,
);

const postgres = await startPostgres();
const environment = {
  redisPort,
  distantPort: await oneMillisecondAway(redisPort),
  postgresUrl: postgres.url,
  traces,
};
const results: Results = {};
try {
  for (const name of names)
    results[name] = await measure(name, SUITES[name], environment, Number(values.rounds));
} finally {
  await Promise.all([redis.kill(), postgres.stop()]);
}

const version = /v=(\S+)/.exec(
  execFileSync(binary.path, ['--version'], { env: binary.env, encoding: 'utf8' }),
)?.[1];
const machine = `${cpus().length} cores of ${cpus()[0].model.trim()}, ${process.platform}, Node ${process.versions.node}, Redis ${version} and PostgreSQL on loopback.`;
const text = `${machine}\n\n${report(results)}`;
console.log(text);

if (values.write) {
  const page = new URL('../docs/performance.md', import.meta.url);
  const between = /(?<=<!-- figures -->\n).*(?=<!-- \/figures -->)/s;
  writeFileSync(
    page,
    readFileSync(page, 'utf8').replace(between, () => `\n${text}\n\n`),
  );
  writeFileSync(new URL('performance.svg', page), chart(results));
}
