import { HIT, MISS, serveSample, start } from './support.js';

const namesOf = (users: { name: string }[]) => users.map(({ name }) => name);

describe('the sample app', () => {
  let send: Awaited<ReturnType<typeof start>>;
  beforeEach(async () => {
    send = await start();
  });

  it('boots without a warning', async () => {
    const { logs } = await serveSample();
    expect(logs.filter(({ level }) => level === 'warn' || level === 'error')).toEqual([]);
  });

  it('has the list warm from the start', async () => {
    expect(await send('GET', '/users')).toMatchObject({ sql: [], body: { length: 3 } });
  });

  it('loads only the missing ids, and answers in the order asked', async () => {
    await send('GET', '/users/2');
    const { body, sql } = await send('GET', '/users?ids=3,2,99,1');
    expect(body.map(({ id }) => id)).toEqual([3, 2, 1]);
    expect(sql).toEqual([expect.stringMatching(/3, ?99, ?1/)]);
    expect((await send('GET', '/users/3')).sql).toEqual([]);
  });

  it.each(['', '1,x', '1&ids=2'])('refuses ids=%s', async (ids) => {
    expect((await send('GET', `/users?ids=${ids}`)).status).toBe(400);
  });

  it.each(['/users?ids=1,2,3', '/users/1', '/reports/summary'])(
    'answers a second GET %s with no SQL',
    async (path) => {
      const miss = await send('GET', path);
      const hit = await send('GET', path);

      expect(miss.status).toBe(200);
      expect(miss.sql).not.toEqual([]);
      expect(hit).toMatchObject({ status: 200, sql: [] });
      expect(hit.body).toEqual(miss.body);
    },
  );

  it('keeps the excluded field out of misses, hits and puts', async () => {
    const users = [
      (await send('GET', '/users/1')).body,
      (await send('GET', '/users/1')).body,
      (await send('GET', '/users')).body[0],
      (await send('GET', '/users')).body[0],
      (await send('PUT', '/users/1', '{"name":"Ada King"}')).body,
      (await send('GET', '/users/1')).body,
    ];
    for (const user of users)
      expect(Object.keys(user)).toEqual(['id', 'name', 'email', 'createdAt']);
  });

  it('puts a renamed user, and evicts the list but no other user', async () => {
    for (const path of ['/users', '/users/1', '/users/2']) await send('GET', path);

    const put = await send('PUT', '/users/1', '{"name":"Ada King"}');

    expect(put).toMatchObject({ status: 200, body: { id: 1, name: 'Ada King' } });
    expect(await send('GET', '/users/1')).toMatchObject({ body: put.body, sql: [] });
    expect(await send('GET', '/users/2')).toMatchObject({ body: { id: 2 }, sql: [] });
    expect(namesOf((await send('GET', '/users')).body)).toEqual([
      'Ada King',
      'Alan Turing',
      'Grace Hopper',
    ]);
  });

  it('evicts a deleted user and the list', async () => {
    for (const path of ['/users', '/users/2']) await send('GET', path);

    expect((await send('DELETE', '/users/2')).status).toBe(204);

    expect((await send('GET', '/users/2')).status).toBe(404);
    expect(namesOf((await send('GET', '/users')).body)).toEqual(['Ada Lovelace', 'Grace Hopper']);
  });

  it('evicts the summary on every write', async () => {
    const summary = () => send('GET', '/reports/summary');
    expect(await summary()).toMatchObject({ cacheStatus: MISS, body: { userCount: 3 } });
    expect(await summary()).toMatchObject({ cacheStatus: HIT });

    await send('PUT', '/users/1', '{"name":"Zed"}');
    expect(await summary()).toMatchObject({
      cacheStatus: MISS,
      body: { names: ['Alan Turing', 'Grace Hopper', 'Zed'] },
    });

    await send('DELETE', '/users/1');
    expect(await summary()).toMatchObject({ cacheStatus: MISS, body: { userCount: 2 } });
    expect(await summary()).toMatchObject({ cacheStatus: HIT });
  });

  it('keeps a join right with no eviction', async () => {
    const authors = async () => (await send('GET', '/posts')).body.map(({ author }) => author.name);
    expect(await authors()).toEqual([]);
    expect((await send('POST', '/posts', '{"authorId":3,"title":"On compilers"}')).status).toBe(
      201,
    );
    expect([await authors(), (await send('GET', '/posts')).sql]).toEqual([['Grace Hopper'], []]);
    await send('PUT', '/users/3', '{"name":"Admiral Hopper"}');
    expect(await authors()).toEqual(['Admiral Hopper']);
    await send('DELETE', '/users/3');
    expect(await authors()).toEqual([]);
    expect((await send('POST', '/posts', '{"authorId":3,"title":"Gone"}')).status).toBe(404);
  });

  it("keeps an author's posts through writes to other rows", async () => {
    await send('POST', '/posts', '{"authorId":3,"title":"On compilers"}');
    await send('GET', '/posts/by/3');
    await send('PUT', '/users/1', '{"name":"Countess Lovelace"}');
    await send('POST', '/posts', '{"authorId":1,"title":"Notes"}');
    expect(await send('GET', '/posts/by/3')).toMatchObject({ body: { length: 1 }, sql: [] });
    await send('PUT', '/users/3', '{"name":"Admiral Hopper"}');
    expect((await send('GET', '/posts/by/3')).body[0].author.name).toBe('Admiral Hopper');
  });

  it('answers 404 for a missing user, and remembers that it is missing', async () => {
    expect((await send('GET', '/users/99')).status).toBe(404);
    expect((await send('PUT', '/users/99', '{"name":"Nobody"}')).status).toBe(404);
    expect((await send('DELETE', '/users/99')).status).toBe(404);
    expect(await send('GET', '/users/99')).toMatchObject({ status: 404, sql: [] });
  });

  it('answers 400 for a bad id', async () => {
    for (const id of ['abc', '1.5', '-1', '1e3', '0x1', '2147483648', '9'.repeat(400)]) {
      const refused = { id, status: 400, sql: [] };
      expect({ id, ...(await send('GET', `/users/${id}`)) }).toMatchObject(refused);
      expect({ id, ...(await send('PUT', `/users/${id}`, '{"name":"Ada"}')) }).toMatchObject(
        refused,
      );
      expect({ id, ...(await send('DELETE', `/users/${id}`)) }).toMatchObject(refused);
    }
  });

  it('answers 400 for a bad or missing body', async () => {
    const names = [7, null, '', '  ', 'a\0b', 'a'.repeat(101), ['Ada'], { first: 'Ada' }];
    const bodies = [
      ...[undefined, '', '{', '{}', '[]', 'null', '"Ada"', '[{"name":"Ada"}]'],
      '{"name":"Ada","passwordHash":"mine"}',
      ...names.map((name) => JSON.stringify({ name })),
    ];
    for (const sent of bodies) {
      const reply = await send('PUT', '/users/1', sent);
      expect({ sent, ...reply }).toMatchObject({ sent, status: 400, sql: [] });
    }
  });
});
