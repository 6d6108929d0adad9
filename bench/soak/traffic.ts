import { randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { App } from './app.js';
import type { EarlierWriter } from './earlier-writer.js';
import { type Call, type History, idIn, NEAR_LAG, ROLLED_BACK } from './history.js';
import type { Tally } from './tally.js';

const READERS = 12;
const READ_PAUSE = 100;
const WRITERS = 4;
const WRITE_PAUSE = 400;
/** Lets a statement of a killed process end before its row is written again. */
const CUT_OFF_PAUSE = 1_000;
const BULK_SIZE = 5;
const NO_SUCH_ID = 1_000_000;

interface Exchange {
  kind: string;
  method: string;
  path: string;
  body?: unknown;
  status?: number;
}

const pick = <T>(items: readonly T[]): T => items[randomInt(items.length)];

/** Readers and writers that each pause between requests, and send each to any live process. */
export class Traffic {
  private running = true;
  private restUntil = 0;
  private readonly loops: Promise<void>[];

  constructor(
    private readonly apps: readonly App[],
    private readonly history: History,
    private readonly tally: Tally,
    /** There is none if the apps cache in memory. Only their tracked routes then follow each other's writes. */
    private readonly earlier?: EarlierWriter,
  ) {
    const readers = Array.from({ length: READERS }, () => this.loop(READ_PAUSE, () => this.read()));
    const writers = Array.from({ length: WRITERS }, (_, writer) => {
      // One writer per row, so that its versions commit in order.
      const own = history.ids.filter((id) => id % WRITERS === writer);
      return this.loop(WRITE_PAUSE, () => this.write(own));
    });
    this.loops = [...readers, ...writers];
  }

  /** Every write voids the lists of all users, so on a slow machine their loads are stored only in a rest. */
  restWriters(duration: number): void {
    this.restUntil = performance.now() + duration;
  }

  async stop(): Promise<void> {
    this.running = false;
    await Promise.all(this.loops);
  }

  private async loop(pause: number, step: () => Promise<void>): Promise<void> {
    while (this.running) {
      await step().catch((error) => this.tally.fail(String(error)));
      await sleep(randomInt(2 * pause));
    }
  }

  private read(): Promise<void> {
    const { ids } = this.history;
    const [dice, lag] = this.earlier ? [randomInt(100), 0] : [randomInt(60), NEAR_LAG];
    const id = pick(ids);
    if (dice < 15) return this.get('reports', '/reports/summary', ids, lag);
    if (dice < 20) return this.get('lists', '/users', ids, lag);
    if (dice < 30) return this.get('joins', '/posts', ids, lag);
    if (dice < 60) return this.get('reads by row', `/posts/by/${id}`, [id], lag);
    if (dice < 70) {
      const some = [...new Set(Array.from({ length: BULK_SIZE }, () => pick(ids)))];
      return this.get('bulk reads', `/users?ids=${some.join(',')}`, some, NEAR_LAG);
    }
    return this.get('single reads', `/users/${id}`, [id], NEAR_LAG);
  }

  private async get(
    kind: string,
    path: string,
    ids: readonly number[],
    lag: number,
  ): Promise<void> {
    const call = await this.send({ kind, method: 'GET', path });
    if (!call) return;
    const names = Array.from(
      call.text.matchAll(/"(user \d[^"]*|rolled back)"/g),
      ([, name]) => name,
    );
    for (const name of names) this.history.check({ ...call, path, lag }, name);
    if (names.map(idIn).sort().join() !== [...ids].sort().join()) {
      this.tally.fail(`${call.app.name} gave the wrong rows for ${path}`);
    }
  }

  private async write(own: readonly number[]): Promise<void> {
    if (performance.now() < this.restUntil) return;
    const dice = randomInt(100);
    const id = pick(own);
    if (dice < 25) {
      // The app renames in the order of the ids, so the first is written before the second fails.
      const body = { users: [id, NO_SUCH_ID].map((id) => ({ id, name: ROLLED_BACK })) };
      await this.send({ kind: 'rollbacks', method: 'PATCH', path: '/users', body, status: 404 });
      return;
    }
    if (dice >= 95 && this.earlier) {
      const [write, start] = [this.history.write(id), performance.now()];
      await this.earlier.rename(id, write.name);
      this.tally.count('writes by release 1.1');
      return write.returned({ app: this.earlier, start, end: performance.now() });
    }
    const ids = dice < 50 ? [id, pick(own.filter((other) => other !== id))] : [id];
    const writes = ids.map((id) => this.history.write(id));
    const users = writes.map(({ id, name }) => ({ id, name }));
    const call = await this.send(
      users.length > 1
        ? { kind: 'commits', method: 'PATCH', path: '/users', body: { users } }
        : { kind: 'puts', method: 'PUT', path: `/users/${id}`, body: { name: users[0].name } },
    );
    if (!call) return sleep(CUT_OFF_PAUSE);
    for (const write of writes) write.returned(call);
  }

  /** Gives `undefined` if the request failed. */
  private async send(exchange: Exchange): Promise<(Call & { text: string }) | undefined> {
    const { kind, method, path, body, status = 200 } = exchange;
    const app = pick(this.apps.filter(({ killed }) => !killed));
    const request = `${method} ${path} to ${app.name}`;
    const start = performance.now();
    this.tally.count('requests');
    this.tally.count(`requests: ${kind}`);
    try {
      const reply = await app.request(method, path, body);
      const end = performance.now();
      this.tally.max('ms, slowest request', end - start);
      if (reply.status === status) return { app, start, end, text: reply.text };
      this.tally.fail(`${request} answered ${reply.status} ${reply.text}`);
    } catch (error) {
      if (app.killed) this.tally.count('requests cut off by a kill');
      else this.tally.fail(`${request}: ${String((error as Error).cause ?? error)}`);
    }
    return undefined;
  }
}
