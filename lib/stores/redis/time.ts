import { setTimeout as sleep } from 'node:timers/promises';
import { type Driver, isReply, unavailable } from './driver.js';

const STRAGGLER_MS = 50;

/** Masters that have not answered soon after the first are left out. */
export async function timeOf(driver: Driver): Promise<number> {
  const times: number[] = [];
  const answers = (await driver.masters()).map(async (master) =>
    times.push(await timeOfServer(master)),
  );
  if (answers.length === 0) throw unavailable('No master of the Redis cluster is connected.');
  await Promise.any(answers).catch(({ errors }: AggregateError) =>
    Promise.reject(errors[0] as Error),
  );
  if (answers.length > 1) await Promise.race([Promise.allSettled(answers), sleep(STRAGGLER_MS)]);
  return Math.max(...times);
}

async function timeOfServer(master: Driver): Promise<number> {
  try {
    const [seconds, microseconds] = (await master.send('time', [])) as Buffer[];
    return Number(String(seconds)) * 1000 + Math.floor(Number(String(microseconds)) / 1000);
  } catch (error) {
    if (!isReply(error, 'NOPERM') && !isReply(error, 'ERR unknown command')) throw error;
    await master.send('ping', []);
    return Date.now();
  }
}
