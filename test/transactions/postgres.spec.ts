import fc from 'fast-check';
import knex, { type Knex } from 'knex';
import { type PostgresServer, startPostgres } from '../support/servers/postgres.js';
import { onEveryStore, ROLLBACK, start, type Started } from './support.js';

const SEED = Number(process.env.SEED ?? 20_240_229);
const IDS = [1, 2, 3, 4, 5, 6];
const WORKERS = 4;
const ROUNDS = 12;
const SERIALIZATION_FAILURE = '40001';

const anyId = fc.constantFrom(...IDS);
const anyStep = fc.record({
  id: anyId,
  action: fc.constantFrom('read', 'read', 'read', 'put', 'put', 'evict', 'evictFirst', 'tag'),
  savepoint: fc.constantFrom('none', 'none', 'none', 'released', 'rolled back'),
});
const anyPlan = fc.record({
  steps: fc.array(anyStep, { minLength: 1, maxLength: 3 }),
  commits: fc.constantFrom(true, true, false),
  /** Round trips between the COMMIT and the cache's hearing of it, so that others overtake it. */
  lag: fc.constantFrom(0, 0, 2, 12),
});
type ValueOf<A> = A extends fc.Arbitrary<infer T> ? T : never;
type Step = ValueOf<typeof anyStep>;
type Plan = ValueOf<typeof anyPlan>;

let server: PostgresServer;
let db: Knex;

beforeAll(async () => {
  server = await startPostgres();
  db = knex({ client: 'pg', connection: server.url, pool: { min: 0, max: 10 } });
  await db.raw('CREATE TABLE rows (id integer PRIMARY KEY, version integer NOT NULL)');
});
afterAll(async () => {
  await db.destroy();
  await server.stop();
});

const select = async (from: Knex, id: number) =>
  String((await from('rows').where({ id }).first()).version);

/** Each write gives its row a version that is higher than any before it. */
class Traffic {
  readonly counts = { commits: 0, rollbacks: 0, outsiderHits: 0, entriesAtRest: 0 };
  readonly faults: string[] = [];
  /** The versions for which a COMMIT has been sent. */
  private readonly committed = new Set([0]);
  /** By row, the newest version whose transaction has returned to its caller. */
  private readonly floors = new Map<number, number>();
  private versions = 0;

  constructor(
    private readonly app: Started,
    private readonly isolationLevel: Knex.IsolationLevels,
  ) {}

  async transact({ steps, commits, lag }: Plan): Promise<void> {
    const written = new Map<number, number>();
    const work = async (trx: Knex.Transaction) => {
      // In the order of the rows, so that there is no deadlock.
      for (const step of [...steps].sort((a, b) => a.id - b.id)) {
        await this.nest(trx, step, written);
      }
      if (!commits) throw ROLLBACK;
      for (const version of written.values()) this.committed.add(version);
    };
    try {
      await this.app.run(async () => {
        await db.transaction(work, { isolationLevel: this.isolationLevel });
        for (let trips = 0; trips < lag; trips++) await db.raw('SELECT 1');
      });
    } catch (error) {
      const { code } = error as { code?: string };
      if (error !== ROLLBACK && code !== SERIALIZATION_FAILURE) throw error;
      this.counts.rollbacks++;
      return;
    }
    this.counts.commits++;
    for (const [id, version] of written) {
      this.floors.set(id, Math.max(version, this.floors.get(id) ?? 0));
    }
  }

  async readOutside(id: number): Promise<void> {
    const floor = this.floors.get(id) ?? 0;
    const cached = await this.app.cache.get(id);
    if (cached !== undefined) this.counts.outsiderHits++;
    const version = Number(cached ?? (await this.app.rows.find(id, () => select(db, id))));
    if (!this.committed.has(version)) this.faults.push(`${id}: ${version} is not committed`);
    if (version < floor) this.faults.push(`${id}: ${version} is older than ${floor}`);
  }

  async compareAtRest(): Promise<void> {
    for (const id of IDS) {
      const [cached, stored] = [await this.app.cache.get(id), await select(db, id)];
      if (cached === undefined) continue;
      this.counts.entriesAtRest++;
      if (cached !== stored) this.faults.push(`${id}: ${cached} is cached, ${stored} is stored`);
    }
  }

  private async nest(trx: Knex.Transaction, step: Step, written: Map<number, number>) {
    if (step.savepoint === 'none') return this.perform(trx, step, written);
    const inner = new Map(written);
    try {
      await this.app.run(() =>
        trx.transaction(async (savepoint) => {
          await this.perform(savepoint, step, inner);
          if (step.savepoint === 'rolled back') throw ROLLBACK;
        }),
      );
      for (const [id, version] of inner) written.set(id, version);
    } catch (error) {
      if (error !== ROLLBACK) throw error;
    }
  }

  private async perform(trx: Knex, { id, action }: Step, written: Map<number, number>) {
    const { rows, cache } = this.app;
    const update = async () => {
      await trx('rows').where({ id }).forUpdate();
      const version = ++this.versions;
      await trx('rows').where({ id }).update({ version });
      written.set(id, version);
      return String(version);
    };
    if (action === 'put') await cache.put(id, await update(), { tags: 'rows' });
    if (action === 'evict') await rows.remove(id, update);
    if (action === 'evictFirst') await rows.removeFirst(id, update);
    if (action === 'tag') await update().then(() => cache.evictTags('rows'));

    const seen = Number(await rows.find(id, () => select(trx, id)));
    const right = written.has(id) ? seen === written.get(id) : this.committed.has(seen);
    if (!right) this.faults.push(`${id}: a transaction saw ${seen}`);
  }
}

async function simulate(app: Started, isolationLevel: Knex.IsolationLevels): Promise<Traffic> {
  await db('rows').delete();
  await db('rows').insert(IDS.map((id) => ({ id, version: 0 })));
  const traffic = new Traffic(app, isolationLevel);
  const plans = fc.sample(anyPlan, { seed: SEED, numRuns: ROUNDS * WORKERS * 2, unbiased: true });

  while (plans.length > 0) {
    let busy = true;
    const read = async (turn: number) => {
      for (; busy; turn++) {
        await traffic.readOutside(IDS[turn % IDS.length]);
        await db.raw('SELECT 1');
      }
    };
    const write = async () => {
      for (const plan of plans.splice(0, 2)) await traffic.transact(plan);
    };
    const writers = Promise.all(Array.from({ length: WORKERS }, write));
    await Promise.all([writers.finally(() => (busy = false)), read(0), read(3)]);
    await traffic.compareAtRest();
  }
  return traffic;
}

onEveryStore(`concurrent transactions on PostgreSQL, with seed ${SEED}`, (options) => {
  it.each(['read committed', 'repeatable read'] as const)(
    'show outsiders only what is committed, and leave the cache right, under %s',
    async (isolationLevel) => {
      const app = await start(options());
      const { faults, counts } = await simulate(app, isolationLevel);

      expect(faults).toEqual([]);
      expect(app.cache.stats().errors).toBe(0);
      expect(Object.entries(counts).filter(([, count]) => count < 15)).toEqual([]);
    },
  );
});

it('finds faults in a cache that is not transaction-aware', async () => {
  const { faults } = await simulate(await start({ transactionAware: false }), 'read committed');
  expect(faults).toContainEqual(expect.stringContaining('is not committed'));
});
