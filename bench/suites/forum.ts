/* Drives the forum with skewed ids, and compares its hits with those of a cache that loads only when an answer has changed. */
import { type ReadName, READS, startForum } from '../forum/app.js';
import { MEMBERS, openForum, POSTS } from '../forum/database.js';
import { BY_HAND, BY_ROW, STYLES } from '../forum/styles.js';
import type { Contender, Environment, Figures, Suite } from '../suite.js';
import { rate, skewed } from '../workload.js';

const NAMES = Object.keys(READS) as ReadName[];
const CALLERS = 16;
const AUDITED = 200;

const member = (): number => 1 + skewed(MEMBERS);
const post = (): number => 1 + skewed(POSTS);
const isOfMember = (name: ReadName): boolean => ['member', 'named', 'page'].includes(name);

function anyRead(): [ReadName, string] {
  const name = NAMES[Math.floor(Math.random() * NAMES.length)];
  return [name, String(isOfMember(name) ? member() : post())];
}

async function serve(style: string, share: number, environment: Environment): Promise<Contender> {
  const db = await openForum(environment);
  let loads = 0;
  const app = await startForum(db, STYLES[style](db, environment), () => loads++);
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
      if ((await read(name, id)) !== JSON.stringify(await READS[name](db, id))) stale++;
    }
    return {
      'requests a second': perSecond,
      'hits of those possible': hits,
      'stale answers, %': (100 * stale) / AUDITED,
    };
  }

  for (const name of NAMES)
    for (let id = 1; id <= (isOfMember(name) ? MEMBERS : POSTS); id++) await read(name, String(id));
  // TypeORM takes many queries to warm up.
  await drive(0.1, 15_000);
  return { round: () => drive(share, 1_500) };
}

const writing = (oneIn: number): Suite => ({
  title: `A forum on TypeORM and PostgreSQL: ${CALLERS} callers, and one write in ${oneIn}`,
  rounds: 5,
  contenders: Object.fromEntries(
    Object.keys(STYLES).map((name) => [
      name,
      (environment: Environment) => serve(name, 1 / oneIn, environment),
    ]),
  ),
  pairs: [[BY_ROW, BY_HAND]],
});

export const forum = writing(100);
export const busyForum = writing(10);
