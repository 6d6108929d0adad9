import { FILL, GRAMMARS, TABLES } from './grammar.fixture.js';
import { FAILURE, type Harness, outsider } from './harness.js';

/** How many transactions each statement is sent in. `SEED` and `ROUNDS` ask for others, and for more. */
const ROUNDS = Number(process.env.ROUNDS ?? 1);

export function grammar({ startAfter, dialect, source }: Harness) {
  const { setup, enclosures, beforeThrow } = GRAMMARS[dialect];
  const writes = GRAMMARS[dialect].writes
    .map((write) => [write].flat())
    .filter(([first]) => source.lendsConnections || !first.startsWith('?'));

  it(
    'changes a cached read whenever its table changes',
    async () => {
      const { subject, db, run, sql, reads, transaction } = await startAfter(...setup);
      let seed = Number(process.env.SEED ?? 1_226);
      const pick = <T>(list: T[]) => list[(seed = (seed * 48_271) % 2_147_483_647) % list.length];
      let [number, checks] = [100, 0];
      let script: string[] = [];
      let isBlocked = false;

      const contents = (table: string) =>
        sql(`SELECT id, n FROM ${table} ORDER BY id, n`).then(JSON.stringify, () => 'none');
      async function check() {
        const truth = await Promise.all(TABLES.map(contents));
        const cached = await Promise.all(
          TABLES.map((table) => reads.of(table, () => contents(table))),
        );
        const stale = TABLES.filter((_, index) => cached[index] !== truth[index]);
        if (stale.length > 0) throw new Error(`Stale ${stale.join()} after:\n${script.join('\n')}`);
        checks++;
        return truth.join();
      }
      /** Failures are part of the test. Between statements, an outsider reads what it can. */
      async function send(texts: string[], on: unknown, n = ++number) {
        for (const marked of texts) {
          const text = marked.replace(/^[!?]/, '').replace(/#(?! ,)/g, `${n}`);
          isBlocked ||= marked.startsWith('!');
          await run(text, on).then(
            () => script.push(text),
            (error: Error) => script.push(`${text}: ${error.message}`),
          );
          if (!isBlocked) await outsider(check);
        }
      }
      /** Says whether any table has changed. */
      async function scenario(work: () => Promise<unknown>) {
        isBlocked = true;
        await send(FILL, db);
        [script, isBlocked] = [[], false];
        const before = await check();
        await work();
        return (await check()) !== before;
      }
      async function byHand(write: string[], [before, after]: string[][]) {
        const connection = subject.connect?.();
        const n = ++number;
        await send(before, connection ?? db, n);
        await send(write, connection ?? db);
        await send(after, connection ?? db, n);
        await connection?.release();
      }
      const inCallback = (write: string[], more?: string[]) =>
        transaction(async (tx) => {
          await send([...write, ...(more ?? [])], tx);
          if (more) throw FAILURE;
        }).catch(() => undefined);

      for (const write of writes) {
        if (!(await scenario(() => byHand(write, [[], []]))))
          throw new Error(`No change after:\n${script.join('\n')}`);
        for (let round = 0; round < ROUNDS; round++) {
          await scenario(() => inCallback(write, pick([undefined, pick(beforeThrow)])));
          if (source.lendsConnections) await scenario(() => byHand(write, pick(enclosures)));
        }
      }
      const plain = ['UPDATE b SET n = #'];
      for (const more of beforeThrow) await scenario(() => inCallback(plain, more));
      if (source.lendsConnections)
        for (const enclosure of enclosures) await scenario(() => byHand(plain, enclosure));
      // A cache that never hits would pass too.
      expect(reads.runs.length).toBeLessThan(0.8 * checks * TABLES.length);
    },
    120_000 * ROUNDS,
  );
}
