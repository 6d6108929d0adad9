/* Drives the forum with skewed ids, and compares its hits with those of a cache that loads only when an answer has changed. */
import { postgresChanges, postgresChangesSql } from 'nestjs-caching/postgres';
import pg from 'pg';
import type { DataSource } from 'typeorm';
import { startForum, type Style } from '../forum/app.js';
import { type ForumData, onTypeOrm, READ_NAMES as NAMES, type ReadName } from '../forum/data.js';
import { MEMBERS, openForum, POSTS, urlOf } from '../forum/database.js';
import { BY_HAND, BY_ROW, STYLES, tracked } from '../forum/styles.js';
import type { Contender, Environment, Figures, Suite } from '../suite.js';
import { rate, skewed } from '../workload.js';

const CALLERS = 16;
const AUDITED = 200;

const member = (): number => 1 + skewed(MEMBERS);
const post = (): number => 1 + skewed(POSTS);
const isOfMember = (name: ReadName): boolean => ['member', 'named', 'page'].includes(name);

function anyRead(): [ReadName, string] {
  const name = NAMES[Math.floor(Math.random() * NAMES.length)];
  return [name, String(isOfMember(name) ? member() : post())];
}

/** `share` is that of the writes. An ORM takes many queries to warm up, so timings need a long `warmUp`. */
async function serve(
  data: ForumData,
  style: Style,
  share: number,
  warmUp: number,
): Promise<Contender> {
  let loads = 0;
  const app = await startForum(data, style, () => loads++);
  const send = async (method: 'GET' | 'PUT' | 'POST' | 'DELETE', url: string): Promise<string> => {
    const { statusCode, body } = await app.inject({ method, url });
    if (statusCode >= 300) throw new Error(`${method} ${url} gave ${body}`);
    return body;
  };

  // Comments and likes are deleted as fast as they are added, so that the forum keeps its size.
  const deletable: string[] = [];
  let likes = 0;
  async function write(): Promise<unknown> {
    const [dice, id] = [Math.random() * 100, post()];
    if (dice < 15) return send('PUT', `/member/${member()}`);
    if (dice < 25) return send('PUT', `/post/${id}`);
    if (dice < 45) return send('POST', `/post/${id}`);
    if (dice < 48) return send('POST', `/page/${member()}`);
    if (deletable.length > 50) return send('DELETE', deletable.shift() as string);
    if (dice < 74)
      return deletable.push(`/comments/${id}/${await send('POST', `/comments/${id}`)}`);
    const url = `/likes/${id}/${6 + (likes++ % (MEMBERS - 6))}`;
    await send('POST', url);
    return deletable.push(url);
  }

  const answers = new Map<string, string>();
  let [reads, unchanged] = [0, 0];
  async function read(name: ReadName, id: string): Promise<string> {
    const url = `/${name}/${id}`;
    const body = await send('GET', url);
    reads++;
    if (answers.get(url) === body) unchanged++;
    answers.set(url, body);
    return body;
  }

  async function drive(writes: number, duration: number): Promise<Figures> {
    [loads, reads, unchanged] = [0, 0, 0];
    const perSecond = await rate(
      () => (Math.random() < writes ? write() : read(...anyRead())),
      CALLERS,
      duration,
    );
    const hits = (reads - loads) / unchanged;
    let stale = 0;
    for (let turn = 0; turn < AUDITED; turn++) {
      const [name, id] = anyRead();
      if ((await read(name, id)) !== JSON.stringify(await data.reads[name](+id))) stale++;
    }
    return {
      'requests a second': perSecond,
      'hits of those possible': hits,
      'stale answers, %': (100 * stale) / AUDITED,
    };
  }

  for (const name of NAMES)
    for (let id = 1; id <= (isOfMember(name) ? MEMBERS : POSTS); id++) await read(name, String(id));
  await drive(0.1, warmUp);
  return { round: () => drive(share, 1_000) };
}

const writing = (oneIn: number): Suite => ({
  title: `A forum on TypeORM and PostgreSQL: ${CALLERS} callers, and one write in ${oneIn}`,
  rounds: 9,
  contenders: Object.fromEntries(
    Object.keys(STYLES).map((name) => [
      name,
      async (environment: Environment) => {
        const db = await openForum(environment);
        return serve(onTypeOrm(db), STYLES[name](db, environment), 1 / oneIn, 15_000);
      },
    ]),
  ),
  pairs: [[BY_ROW, BY_HAND]],
});

export const forum = writing(100);
export const busyForum = writing(10);

async function withFeed(db: DataSource): Promise<ForumData> {
  await db.query(postgresChangesSql());
  const data = onTypeOrm(db);
  return {
    ...data,
    changes: () => [...data.changes(), postgresChanges(() => new pg.Client(urlOf(db)))],
  };
}

/** Each ORM is loaded only by its own process. */
const ORMS: Record<string, (db: DataSource) => Promise<ForumData>> = {
  Drizzle: async (db) => (await import('../forum/drizzle.js')).onDrizzle(urlOf(db)),
  Sequelize: async (db) => (await import('../forum/sequelize.js')).onSequelize(urlOf(db)),
  Prisma: async (db) => (await import('../forum/prisma.js')).onPrisma(urlOf(db)),
  'TypeORM with the feed': withFeed,
};

export const orms: Suite = {
  title: 'The forum by row on other sources, with one write in 10',
  rounds: 3,
  contenders: Object.fromEntries(
    Object.entries(ORMS).map(([name, open]) => [
      name,
      async (environment: Environment) => {
        const data = await open(await openForum(environment));
        return serve(data, tracked(data, { track: 'rows' }), 0.1, 5_000);
      },
    ]),
  ),
};
