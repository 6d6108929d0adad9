import { randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Database, type Row, tagsOf, type Worker } from './fleet.js';

export const HOT_ROWS = Array.from({ length: 20 }, (_, id) => id);
const CALLERS_PER_WORKER = 4;
const TAGS = [...new Set(HOT_ROWS.flatMap(tagsOf))];

const pick = <T>(items: T[]) => items[randomInt(items.length)];

/** Reads and writes the hot rows. A read is stale if a newer write had returned before it began. */
export async function churn(database: Database, workers: Worker[], calls: number, reader = 'find') {
  const cache = reader === 'page' ? 'pages' : 'rows';
  const finished = HOT_ROWS.map((id) => database.row(id).version);
  const stale: { row: Row; least: number }[] = [];
  const writes = { save: 0, remove: 0, removeTag: 0, removeAll: 0 };
  const loadsBefore = database.reads.length;

  async function read(worker: Worker, id: number) {
    const least = finished[id];
    const row: Row = await worker.call(reader, id);
    // Inner reads too, so that there are near copies.
    if (reader === 'page') await worker.call('find', id);
    if (row.id !== id || row.version < least) stale.push({ row, least });
  }

  async function write(worker: Worker, method: keyof typeof writes, ...args: unknown[]) {
    const rows: Row[] = [await worker.call(method, ...args)].flat();
    for (const { id, version } of rows) finished[id] = Math.max(finished[id], version);
    writes[method]++;
  }

  function step(worker: Worker, turn: number) {
    if (turn % 200 === 0) return write(worker, 'removeAll', HOT_ROWS);
    if (turn % 50 === 0) {
      const tag = pick(TAGS);
      const tagged = HOT_ROWS.filter((id) => tagsOf(id).includes(tag));
      return write(worker, 'removeTag', tag, tagged);
    }
    if (turn % 20 === 1) return write(worker, 'save', pick(HOT_ROWS));
    if (turn % 20 === 11) return write(worker, 'remove', pick(HOT_ROWS));
    return read(worker, pick(HOT_ROWS));
  }

  const hits = async () => {
    const reports = await Promise.all(workers.map((worker) => worker.call('report', cache)));
    return reports.reduce((sum: number, { hits }) => sum + hits, 0);
  };
  const hitsBefore = await hits();
  // Some bodies outlast a whole write by another process.
  database.delay = () => (randomInt(4) === 0 ? sleep(randomInt(30)) : undefined);
  let turn = 0;
  await Promise.all(
    workers.flatMap((worker) =>
      Array.from({ length: CALLERS_PER_WORKER }, async () => {
        while (turn < calls) await step(worker, turn++);
      }),
    ),
  );
  const loads = database.reads.length - loadsBefore;
  return { stale, writes, loads, hits: (await hits()) - hitsBefore };
}
