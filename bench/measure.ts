import { type ChildProcess, fork } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { httpLoad } from './http-load.js';
import type { Environment, Figures, Suite } from './suite.js';

/** For each contender, its figures in each round. */
export type Rounds = Record<string, Figures[]>;

const WORKER = fileURLToPath(new URL('worker.ts', import.meta.url));

function reply<T>(worker: ChildProcess): Promise<T> {
  return new Promise((resolve, reject) => {
    const died = (): void => reject(new Error('A contender failed.'));
    worker
      .once('exit', died)
      .once('message', (message) => (worker.off('exit', died), resolve(message as T)));
  });
}

async function takeTurn(
  workers: ChildProcess[],
  port: number | undefined,
  part: number,
): Promise<Figures> {
  const total = port === undefined ? {} : await httpLoad(port);
  for (const figures of await Promise.all(
    workers.map((worker) => (worker.send(part), reply<Figures>(worker))),
  )) {
    for (const [name, value] of Object.entries(figures)) total[name] = (total[name] ?? 0) + value;
  }
  return total;
}

/** One process can be slower than another of the same code for all its life, so a ratio rests on several. */
export async function measure(
  id: string,
  suite: Suite,
  environment: Omit<Environment, 'prefix'>,
  defaultRounds: number,
): Promise<Rounds> {
  const launches = suite.launches ?? 1;
  const rounds = Math.ceil((suite.rounds ?? defaultRounds) / launches);
  const results: Rounds = {};
  process.stderr.write(`${suite.title} `);
  for (let launch = 0; launch < launches; launch++) {
    const found = await inTurns(id, suite, { ...environment, prefix: `${id}${launch}` }, rounds);
    for (const name in found) (results[name] ??= []).push(...found[name]);
  }
  process.stderr.write('\n');
  return results;
}

/** Contenders take turns, so that a slow spell of the machine falls on all of them. */
async function inTurns(
  id: string,
  suite: Suite,
  environment: Environment,
  rounds: number,
): Promise<Rounds> {
  const started: ChildProcess[] = [];
  try {
    const contenders = await Promise.all(
      Object.keys(suite.contenders).map(async (name, index) => {
        const args = [
          id,
          name,
          JSON.stringify({ ...environment, prefix: `${environment.prefix}${index}` }),
        ];
        const execArgv = [...process.execArgv, '--expose-gc'];
        const workers = Array.from({ length: suite.processes ?? 1 }, () =>
          fork(WORKER, args, { execArgv }),
        );
        started.push(...workers);
        const [{ port }] = await Promise.all(
          workers.map((worker) => reply<{ port?: number }>(worker)),
        );
        return { name, workers, port };
      }),
    );
    const results: Rounds = {};
    // The rounds below zero warm the code up, and do not count.
    for (let round = rounds === 1 ? 0 : -Math.ceil(rounds / 6); round < rounds; round++) {
      for (let part = 0; part < (suite.parts ?? 1); part++) {
        for (const { name, workers, port } of contenders) {
          const figures = await takeTurn(workers, port, part);
          if (round >= 0) Object.assign(((results[name] ??= [])[round] ??= {}), figures);
        }
      }
      process.stderr.write('.');
    }
    return results;
  } finally {
    for (const worker of started) worker.kill();
  }
}
