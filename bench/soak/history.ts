/* Judges each name that a read returns by the writes before it. All times are the driver's. */
import type { Tally } from './tally.js';

/** How long `near`, or a replica on the feed alone, may lag behind another process's write. */
export const NEAR_LAG = 1_000;
/** From Redis's return to the replay: a reconnect and a probe of 500 ms each, and 500 to spare. */
export const REPLAY_WITHIN = 1_500;
export const ROLLED_BACK = 'rolled back';

export const nameOf = (id: number, version: number): string => `user ${id} version ${version}`;
export const idIn = (name: string): number => Number(name.split(' ')[1]);

export interface Call {
  app: { readonly name: string };
  start: number;
  end: number;
}

export interface Read extends Call {
  path: string;
  /** How far this route may lag behind another process's write. */
  lag: number;
}

interface Outage {
  down: number;
  back: number;
  /** How much longer than usual a process may take to find the server again. */
  delay: number;
}

export class History {
  /** For each row, the write of version 1 and onwards, or `undefined` if it has not returned. */
  private readonly rows = new Map<number, (Call | undefined)[]>();
  private readonly outages: Outage[] = [];

  constructor(
    readonly ids: readonly number[],
    private readonly tally: Tally,
  ) {
    for (const id of ids) this.rows.set(id, []);
  }

  /** The row's next name. Reads may show it from now on, and must once `returned` is called. */
  write(id: number): { id: number; name: string; returned: (call: Call) => void } {
    const writes = this.rows.get(id)!;
    const version = writes.push(undefined);
    return { id, name: nameOf(id, version), returned: (call) => (writes[version - 1] = call) };
  }

  /** Notes that Redis goes down now. The result notes its return. */
  outage(delay = 0): () => void {
    const outage = { down: performance.now(), back: Infinity, delay };
    this.outages.push(outage);
    return () => (outage.back = performance.now());
  }

  check(read: Read, name: string): void {
    this.tally.count('names checked');
    const seen = `${read.app.name} gave "${name}" for ${read.path}`;
    const [id, version] = /^user (\d+) version (\d+)$/.exec(name)?.slice(1).map(Number) ?? [];
    const writes = this.rows.get(id);
    if (!writes || version > writes.length) return this.tally.fail(`${seen}, never committed`);

    const missed = writes
      .slice(version)
      .filter((write): write is Call => write !== undefined && write.end < read.start);
    if (missed.length === 0) return;
    const due = missed.find((write) => !this.excuse(read, write));
    const write = due ?? missed[0];
    const age = Math.round(read.start - write.end);
    if (due) return this.tally.fail(`${seen}, ${age} ms after ${due.app.name} replaced it`);
    const excuse = this.excuse(read, write);
    this.tally.count(`old names excused: ${excuse}`);
    this.tally.max(`ms, oldest name excused: ${excuse}`, age);
  }

  /** Why a read may miss a write that had returned before it began, if it may. */
  private excuse(read: Read, write: Call): string | undefined {
    if (read.app === write.app) return undefined;
    const age = read.start - write.end;
    if (age <= read.lag) return 'near or the feed';

    for (const { down, back, delay } of this.outages) {
      const replayed = back + delay + REPLAY_WITHIN;
      if (write.end < down || write.start > replayed) continue;
      if (read.end >= back && read.start <= replayed + read.lag) return 'before the replay';
      // With no Redis to tell of the write, a read may join a load that began before it.
      if (read.end < back && age <= NEAR_LAG) return 'shared load in an outage';
    }
    return undefined;
  }
}
