import { setTimeout as sleep } from 'node:timers/promises';
import { gate } from '../support/app.js';
import { useRelease } from '../releases/unpack.js';
import { until } from '../support/servers/process.js';
import { Database, startWorker, type Worker, type WorkerSettings } from './fleet.js';
import { churn, HOT_ROWS } from './traffic.js';

const HOUR = 3_600_000;
const SKEWS = [HOUR, -HOUR, 0];
const CALLS = 4_000;

interface Server {
  port: number;
  ports?: number[];
  stop(): Promise<void>;
}

/** A kind of server that a fleet can share. */
export interface FleetStore<S extends Server> {
  /** Names in the worker's table of stores. The processes take turns. */
  clients: string[];
  /** `false` if the store refuses `near`. */
  near?: boolean;
  start(): Promise<S>;
  /** A server of a few megabytes, which drops the least recently used keys. */
  startSmall(): Promise<S>;
  /** How many keys it has dropped for room. */
  dropped(server: S): Promise<number>;
}

export function fleetRules<S extends Server>(store: FleetStore<S>) {
  function useFleet(
    start: () => Promise<S>,
    settings: (index: number) => Partial<WorkerSettings>,
    size = 3,
  ) {
    const fleet = { database: new Database(), workers: [] as Worker[], server: undefined! as S };
    beforeAll(async () => {
      const { port, ports } = (fleet.server = await start());
      await Promise.all(
        Array.from({ length: size }, async (_, index) => {
          const client = store.clients[index % store.clients.length];
          const all = { client, port, ports, ...settings(index) };
          fleet.workers[index] = await startWorker(fleet.database, all);
        }),
      );
    });
    afterAll(async () => {
      await Promise.all(fleet.workers.map((worker) => worker.kill()));
      await fleet.server.stop();
    });
    return fleet;
  }

  describe('a fleet', () => {
    const fleet = useFleet(
      () => store.start(),
      () => ({}),
    );
    it('loads each cold key once', () => expectSingleLoads(fleet));
    it('reads nothing stale', () => expectNothingStale(fleet));
  });

  describe.each([1, 2])('a rolling deploy, with %i of three on release 1.0', (old) => {
    const release = useRelease('1.0.0');
    const fleet = useFleet(
      () => store.start(),
      (index) => (index < old ? { release: release() } : { outer: { track: true } }),
    );
    it('runs both releases', async () => {
      const reports = await Promise.all(fleet.workers.map((worker) => worker.call('report')));
      expect(reports.map((report) => 'dropped' in report)).toEqual([false, old === 1, true]);
    });
    it('reads nothing stale', () => expectNothingStale(fleet));

    it('serves nothing that was invalidated, whichever release stored it', async () => {
      const { database, workers } = fleet;
      const [early, , late] = workers;
      database.delay = () => undefined;
      for (const [id, writer, reader] of [
        [600, late, early],
        [601, early, late],
      ] as const) {
        await writer.call('named', id);
        await database.query('write', [id]);
        await late.call('invalidate', 'rows');
        expect(await reader.call('named', id)).toEqual(database.row(id));
      }
      expect((await early.call('report')).errors).toEqual([]);
    });

    it('voids an outer entry when release 1.0 writes the inner one', async () => {
      const [early, , late] = fleet.workers;
      for (const write of [
        ['save', 602],
        ['remove', 602],
        ['removeTag', 'group 2', [602]],
        ['removeAll', [602]],
      ]) {
        await late.call('page', 602);
        await early.call(...(write as [string]));
        expect(await late.call('page', 602)).toEqual(fleet.database.row(602));
      }
    });
  });

  describe('a rolling deploy of releases 1.0, 1.1 and this one, with tracked entries', () => {
    const releases = [useRelease('1.0.0'), useRelease('1.1.0')];
    const fleet = useFleet(
      () => store.start(),
      (index) => ({
        release: releases[index]?.(),
        outer: [undefined, { track: true }, { track: 'rows' }][index],
      }),
    );
    it('reads nothing stale', () => expectNothingStale(fleet));

    it("voids each one's outer entry, whichever release writes the inner one", async () => {
      const { database, workers } = fleet;
      database.delay = () => undefined;
      for (const [id, writer] of workers.entries()) {
        for (const reader of workers.slice(1)) {
          await reader.call('page', 700 + id);
          await writer.call('save', 700 + id);
          expect(await reader.call('page', 700 + id)).toEqual(database.row(700 + id));
        }
      }
    });

    it("voids each one's named entry, whichever release invalidates", async () => {
      const { database, workers } = fleet;
      for (const [writer, reader] of [workers.slice(1), workers.slice(1).reverse()]) {
        await reader.call('named', 710);
        await database.query('write', [710]);
        await writer.call('invalidate', 'rows');
        expect(await reader.call('named', 710)).toEqual(database.row(710));
      }
    });
  });

  describe.each(store.near === false ? [false] : [false, true])(
    'four with nested methods, near: %s',
    (near) => {
      const fleet = useFleet(
        () => store.start(),
        () => ({ options: { near }, outer: { track: true } }),
        4,
      );

      it('read nothing stale, though only inner entries are evicted', async () => {
        const { stale, hits } = await churn(fleet.database, fleet.workers, CALLS / 2, 'page');
        expect(stale).toEqual([]);
        expect(hits).toBeGreaterThan(CALLS / 20);
      });
    },
  );

  describe('a fleet whose clocks are an hour ahead and behind', () => {
    const fleet = useFleet(
      () => store.start(),
      (index) => ({ skew: SKEWS[index], options: { ttl: '1m', loadWait: '2s' } }),
    );
    it('loads each cold key once', () => expectSingleLoads(fleet));
    it('reads nothing stale', () => expectNothingStale(fleet));

    it('loads a key once more when the process that holds its lease dies', async () => {
      const { database, workers } = fleet;
      const [doomed, ...others] = workers;
      const loads = () => database.reads.filter((id) => id === 500).length;
      database.delay = () => gate();
      const lost = doomed.call('find', 500).catch(() => 'lost');
      await until(() => loads() === 1);
      database.delay = () => undefined;
      const waiting = Promise.all([...others, ...others].map((other) => other.call('find', 500)));
      await doomed.kill();

      expect(await lost).toBe('lost');
      expect(await waiting).toEqual(Array(4).fill(database.row(500)));
      expect(loads()).toBe(2);
    });
  });

  describe('a fleet on a server that is short of memory', () => {
    const fleet = useFleet(
      () => store.startSmall(),
      () => ({}),
    );
    const addBallast = () => fleet.workers[0].call('addBallast', 10, 20_000);

    it('loads each cold key once', async () => {
      await until(async () => (await addBallast(), (await store.dropped(fleet.server)) > 0));
      // Servers tell age in whole seconds, and a lease that is dropped means a second load.
      await sleep(1_100);
      await expectSingleLoads(fleet);
    });

    it('reads nothing stale', async () => {
      const before = await store.dropped(fleet.server);
      let pressing = true;
      const pressure = (async () => {
        while (pressing) await addBallast();
      })();
      await expectNothingStale(fleet).finally(() => ((pressing = false), pressure));
      expect((await store.dropped(fleet.server)) - before).toBeGreaterThan(300);
    });
  });

  if (store.near === false) return;

  describe('a fleet that verifies every hit', () => {
    const fleet = useFleet(
      () => store.start(),
      () => ({ options: { verify: 1 } }),
    );
    const reports = () => Promise.all(fleet.workers.map((worker) => worker.call('report')));
    const found = async () => (await reports()).flatMap((report) => report.found);

    it('finds nothing in 10,000 checks, and then names the method that lacks an eviction', async () => {
      const { database, workers } = fleet;
      while ((await reports()).reduce((sum, { checks }) => sum + checks, 0) < 10_000)
        await churn(database, workers, CALLS);
      await sleep(1_200);
      expect(await found()).toEqual([]);

      database.delay = () => undefined;
      await workers[0].call('find', 700);
      await database.query('write', [700]);
      await workers[1].call('find', 700);
      await until(async () => (await found()).length > 0, 2_000);
      expect(await found()).toMatchObject([{ method: 'Rows.find', key: 700, path: 'version' }]);
    }, 120_000);
  });

  describe.each([false, true])('a fleet with near caches, one on release 1.0: %s', (isMixed) => {
    const release = useRelease('1.0.0');
    const fleet = useFleet(
      () => store.start(),
      (index) => ({
        skew: SKEWS[index],
        options: { near: true },
        release: isMixed && index === 0 ? release() : undefined,
      }),
    );
    if (!isMixed) it('loads each cold key once', () => expectSingleLoads(fleet));

    it('agrees with the database a second after the last write', async () => {
      const { database, workers } = fleet;
      const { hits } = await churn(database, workers, CALLS);
      expect(hits).toBeGreaterThan(CALLS / 10);
      await sleep(1_000);
      for (const worker of workers) {
        const rows = await Promise.all(HOT_ROWS.map((id) => worker.call('find', id)));
        expect(rows).toEqual(HOT_ROWS.map((id) => database.row(id)));
      }
    });
  });
}

interface Fleet {
  database: Database;
  workers: Worker[];
}

async function expectSingleLoads({ database, workers }: Fleet) {
  const cold = HOT_ROWS.map((id) => id + 100);
  const asked = [...cold, ...cold];
  const door = gate();
  database.delay = () => door;
  const answers = workers.map((worker) => Promise.all(asked.map((id) => worker.call('find', id))));
  for (const worker of workers) {
    await until(async () => (await worker.call('report')).misses === asked.length);
  }
  door.open();

  for (const rows of await Promise.all(answers)) {
    expect(rows).toEqual(asked.map((id) => database.row(id)));
  }
  expect(database.reads.toSorted((a, b) => a - b)).toEqual(cold);
}

async function expectNothingStale({ database, workers }: Fleet) {
  const { stale, hits, loads, writes } = await churn(database, workers, CALLS);
  expect(stale).toEqual([]);
  expect(hits).toBeGreaterThan(CALLS / 10);
  expect(loads).toBeGreaterThan(CALLS / 50);
  expect(writes).toEqual({ save: 200, remove: 200, removeTag: 60, removeAll: 20 });
  for (const worker of workers) expect((await worker.call('report')).errors).toEqual([]);
}
