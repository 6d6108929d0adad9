// One schema, and the reads and writes of each ORM. Plain JavaScript, since a second process loads it too.

export const TABLES = [
  'teams',
  'users',
  'profiles',
  'posts',
  'comments',
  'tags',
  '_PostToTag',
  'settings',
];

const DDL = [
  'CREATE TABLE teams (id int NOT NULL PRIMARY KEY, name text NOT NULL)',
  'CREATE TABLE users (id int NOT NULL PRIMARY KEY, name text NOT NULL, team_id int REFERENCES teams (id) ON DELETE SET NULL ON UPDATE CASCADE)',
  'CREATE TABLE profiles (user_id int NOT NULL PRIMARY KEY REFERENCES users (id) ON DELETE CASCADE ON UPDATE CASCADE, bio text NOT NULL)',
  'CREATE TABLE posts (id int NOT NULL PRIMARY KEY, title text NOT NULL, deleted_at timestamp, author_id int NOT NULL REFERENCES users (id) ON DELETE CASCADE ON UPDATE CASCADE)',
  'CREATE TABLE comments (id int NOT NULL PRIMARY KEY, data text NOT NULL, post_id int NOT NULL REFERENCES posts (id) ON DELETE CASCADE ON UPDATE CASCADE)',
  'CREATE TABLE tags (id int NOT NULL PRIMARY KEY, name text NOT NULL)',
  'CREATE TABLE "_PostToTag" ("A" int REFERENCES posts (id) ON DELETE CASCADE ON UPDATE CASCADE, "B" int REFERENCES tags (id) ON DELETE CASCADE ON UPDATE CASCADE, PRIMARY KEY ("A", "B"))',
  'CREATE TABLE settings (id int NOT NULL PRIMARY KEY, name text NOT NULL)',
  'CREATE VIEW headlines AS SELECT id, title FROM posts',
];

const IDS = [1, 2, 3];
/** Brings back the rows that are missing. */
const REFILL = [
  ['teams', (id) => `${id}, 'team'`],
  ['users', (id) => `${id}, 'user', ${id}`],
  ['profiles', (id) => `${id}, 'bio'`],
  ['posts', (id) => `${id}, 'title', NULL, ${id}`],
  ['comments', (id) => `${id}, 'comment', ${id}`],
  ['tags', (id) => `${id}, 'tag'`],
  ['"_PostToTag"', (id) => `${id}, ${id}`],
].map(
  ([table, row]) =>
    `INSERT INTO ${table} VALUES (${IDS.map(row).join('), (')}) ON CONFLICT DO NOTHING`,
);

/** MySQL quotes names in its own way. */
const quotedFor = (dialect, sql) => (dialect === 'mysql' ? sql.replaceAll('"', '`') : sql);

export function blogIn(dialect) {
  if (dialect !== 'mysql') return { ddl: DDL, refill: REFILL };
  return {
    ddl: DDL.map((sql) => quotedFor(dialect, sql).replace('timestamp', 'datetime')),
    refill: REFILL.map((sql) =>
      quotedFor(dialect, sql).replace(/^INSERT(.*) ON CONFLICT DO NOTHING/, 'INSERT IGNORE$1'),
    ),
  };
}

export function entitiesOf({ EntitySchema }, timestamp) {
  const id = { type: 'int', primary: true };
  const text = { type: 'text' };
  const one = (target, name, more) => ({
    type: 'many-to-one',
    target,
    joinColumn: { name },
    ...more,
  });
  const entity = (name, tableName, columns, relations, more) =>
    new EntitySchema({ name, tableName, columns, relations, ...more });
  return [
    entity('Team', 'teams', { id, name: text }),
    entity(
      'User',
      'users',
      { id, name: text },
      {
        team: one('Team', 'team_id', { eager: true, onDelete: 'SET NULL' }),
        posts: { type: 'one-to-many', target: 'Post', inverseSide: 'author', cascade: true },
      },
    ),
    entity('Profile', 'profiles', { user_id: id, bio: text }),
    entity(
      'Post',
      'posts',
      {
        id,
        title: text,
        deletedAt: { name: 'deleted_at', type: timestamp, deleteDate: true, nullable: true },
      },
      {
        author: one('User', 'author_id', { onDelete: 'CASCADE' }),
        comments: { type: 'one-to-many', target: 'Comment', inverseSide: 'post', lazy: true },
        tags: {
          type: 'many-to-many',
          target: 'Tag',
          joinTable: {
            name: '_PostToTag',
            joinColumn: { name: 'A' },
            inverseJoinColumn: { name: 'B' },
          },
        },
      },
    ),
    entity(
      'Comment',
      'comments',
      { id, data: text },
      { post: one('Post', 'post_id', { onDelete: 'CASCADE' }) },
    ),
    entity('Tag', 'tags', { id, name: text }),
    entity('Setting', 'settings', { id, name: text }),
    entity(
      'Headline',
      'headlines',
      { id: { type: 'int' }, title: text },
      {},
      { type: 'view', expression: 'SELECT id, title FROM posts' },
    ),
  ];
}

const order = { id: 'ASC' };
export const UNDO = new Error('undo');
export const undone = (transaction) =>
  transaction.catch((error) => error === UNDO || Promise.reject(error));

async function byHand(db, work, end) {
  const runner = db.createQueryRunner();
  await runner.startTransaction();
  try {
    await work(runner.manager);
    await runner[end]();
  } catch (error) {
    await runner.rollbackTransaction();
    throw error;
  } finally {
    await runner.release();
  }
}

/** A write is given the client, an id, and text that no other write has. */
export function typeOrmWork(dialect) {
  const reads = {
    untouched: (db) => db.getRepository('Setting').find(),
    eager: (db) => db.getRepository('User').find({ order }),
    joinTable: (db) =>
      db
        .getRepository('Post')
        .find({ relations: { tags: true }, order: { id: 'ASC', tags: order } }),
    lazy: async (db) =>
      (await db.getRepository('Post').findOneBy({ id: 1 }))?.comments.then((all) =>
        all.map(({ data }) => data).sort(),
      ),
    comments: (db) => db.getRepository('Comment').find({ order }),
    view: (db) => db.getRepository('Headline').find({ order }),
    builder: (db) =>
      db
        .createQueryBuilder()
        .select('u.name', 'name')
        .from('User', 'u')
        .where(
          (qb) => `u.id IN ${qb.subQuery().select('p.author_id').from('Post', 'p').getQuery()}`,
        )
        .orderBy('u.id')
        .getRawMany(),
    count: (db) => db.getRepository('Tag').count(),
    raw: (db) => db.query('SELECT bio FROM profiles ORDER BY user_id'),
    links: (db) => db.query(quotedFor(dialect, 'SELECT * FROM "_PostToTag" ORDER BY 1, 2')),
    inTransaction: (db) =>
      db.transaction((manager) => manager.getRepository('Team').find({ order })),
  };
  const writes = {
    update: (db, id, name) => db.getRepository('Team').update({ id }, { name }),
    save: (db, id, name) => db.getRepository('User').save({ id, name, posts: undefined }),
    cascadingSave: (db, id, name) =>
      db.getRepository('User').save({ id: id + 3, name, posts: [{ id: id + 3, title: name }] }),
    upsert: (db, id, name) => db.getRepository('Tag').upsert({ id: id + 1, name }, ['id']),
    builder: (db, id, title) =>
      db.createQueryBuilder().update('Post').set({ title }).where({ id }).execute(),
    unlink: (db, id) => db.createQueryBuilder().relation('Post', 'tags').of(id).remove(id),
    softDelete: (db, id) => db.getRepository('Post').softDelete({ id }),
    restore: (db, id) => db.getRepository('Post').restore({ id }),
    cascade: (db, id) => db.getRepository('User').delete({ id }),
    setNull: (db, id) => db.getRepository('Team').delete({ id }),
    raw: (db, id, text) =>
      db.query(
        `update ${dialect === 'mysql' ? 'comments' : 'COMMENTS'} set data = '${text}' where id = ${id}`,
      ),
    movedKey: (db, id, text) =>
      db.query(
        `UPDATE posts SET id = ${text.length + Number(text.slice(1)) * 100} WHERE id = ${id}`,
      ),
  };
  const [plain, more] = [Object.values(writes), {}];
  const some = (manager, id, text) =>
    plain[Number(text.slice(1)) % plain.length](manager, id, text);
  Object.assign(more, {
    transaction: (db, ...args) => db.transaction((manager) => some(manager, ...args)),
    savepoint: (db, ...args) =>
      db.transaction((outer) => outer.transaction((manager) => some(manager, ...args))),
    rollback: (db, ...args) =>
      undone(
        db.transaction(async (manager) => Promise.reject((await some(manager, ...args), UNDO))),
      ),
    byHand: (db, ...args) => byHand(db, (manager) => some(manager, ...args), 'commitTransaction'),
    insideByHand: (db, ...args) =>
      byHand(
        db,
        (outer) => outer.transaction((manager) => some(manager, ...args)),
        'commitTransaction',
      ),
    undoneByHand: (db, ...args) =>
      byHand(db, (manager) => some(manager, ...args), 'rollbackTransaction'),
    async byText(db, id, text) {
      const runner = db.createQueryRunner();
      for (const sql of [
        'BEGIN',
        `UPDATE profiles SET bio = '${text}' WHERE user_id = ${id}`,
        'COMMIT',
      ])
        await runner.query(sql);
      await runner.release();
    },
  });
  if (dialect === 'postgres') {
    reads.stream = async (db) => {
      const runner = db.createQueryRunner();
      const rows = await (await runner.stream('SELECT name FROM tags ORDER BY id')).toArray();
      await runner.release();
      return rows;
    };
    more.cte = (db, id) =>
      db.query(`WITH gone AS (DELETE FROM tags WHERE id = ${id} RETURNING id) SELECT * FROM gone`);
    more.throughView = (db, id, text) =>
      db.query(`UPDATE headlines SET title = '${text}' WHERE id = ${id}`);
    more.truncate = (db) => db.query('TRUNCATE posts CASCADE');
  }
  return { reads, writes: { ...writes, ...more }, query: (db, sql) => db.query(sql) };
}

export function prismaWork(dialect) {
  const orderBy = { id: 'asc' };
  const reads = {
    untouched: (db) => db.setting.findMany(),
    include: (db) => db.user.findMany({ include: { team: true }, orderBy }),
    select: (db) =>
      db.post.findMany({ select: { tags: { select: { name: true }, orderBy } }, orderBy }),
    filter: (db) =>
      db.team.findMany({
        where: { users: { some: { posts: { some: { comments: { some: {} } } } } } },
        orderBy,
      }),
    count: (db) => db.tag.findMany({ include: { _count: true }, orderBy }),
    namedCount: (db) =>
      db.user.findMany({ select: { _count: { select: { posts: true } } }, orderBy }),
    byRelation: (db) => db.comment.findMany({ orderBy: [{ post: { title: 'asc' } }, orderBy] }),
    merged1: (db) => db.comment.findUnique({ where: { id: 1 } }),
    merged2: (db) => db.comment.findUnique({ where: { id: 2 } }),
    fluent: (db) => db.user.findUnique({ where: { id: 1 } }).profile(),
    view: (db) => db.headline.findMany({ orderBy }),
    raw: (db) => db.$queryRaw`SELECT bio FROM profiles WHERE user_id > ${0} ORDER BY user_id`,
    links: (db) =>
      db.$queryRawUnsafe(quotedFor(dialect, 'SELECT * FROM "_PostToTag" ORDER BY 1, 2')),
    inBatch: (db) => db.$transaction([db.team.count(), db.tag.aggregate({ _max: { name: true } })]),
    inTransaction: (db) => db.$transaction((tx) => tx.team.findMany({ orderBy })),
  };
  const writes = {
    update: (db, id, name) => db.team.update({ where: { id }, data: { name } }),
    upsert: (db, id, name) =>
      db.tag.upsert({ where: { id: id + 1 }, create: { id: id + 1, name }, update: { name } }),
    nestedCreate: (db, id, title) =>
      db.user.update({
        where: { id },
        data: {
          posts: { create: { id: Number(title.slice(1)) + 10, title, tags: { connect: { id } } } },
        },
      }),
    nestedUpdate: (db, id, data) =>
      db.user.update({
        where: { id },
        data: {
          profile: { update: { bio: data } },
          posts: {
            update: {
              where: { id },
              data: { comments: { updateMany: { where: {}, data: { data } } } },
            },
          },
        },
      }),
    nestedDelete: (db, id) =>
      db.user.update({ where: { id }, data: { posts: { deleteMany: {} } } }),
    disconnect: (db, id) =>
      db.team.update({ where: { id }, data: { users: { disconnect: { id } } } }),
    unlink: (db, id) => db.tag.update({ where: { id }, data: { posts: { set: [] } } }),
    cascade: (db, id) => db.user.deleteMany({ where: { id } }),
    setNull: (db, id) => db.team.delete({ where: { id } }),
    movedKey: (db, id, text) =>
      db.post.updateMany({ where: { id }, data: { id: 100_000 + Number(text.slice(1)) } }),
    raw: (db, id, text) => db.$executeRaw`UPDATE posts SET title = ${text} WHERE id = ${id}`,
  };
  if (dialect === 'postgres')
    writes.cte = (db, id) =>
      db.$queryRawUnsafe(
        `WITH gone AS (DELETE FROM tags WHERE id = ${id} RETURNING id) SELECT * FROM gone`,
      );
  const plain = Object.values(writes);
  const some = (db, id, text) => plain[Number(text.slice(1)) % plain.length](db, id, text);
  const more = {
    transaction: (db, ...args) => db.$transaction((tx) => some(tx, ...args)),
    rollback: (db, ...args) =>
      undone(db.$transaction(async (tx) => Promise.reject((await some(tx, ...args), UNDO)))),
    batch: (db, id, text) => db.$transaction([writes.raw(db, id, text), some(db, id, text)]),
  };
  return { reads, writes: { ...writes, ...more }, query: (db, sql) => db.$executeRawUnsafe(sql) };
}
