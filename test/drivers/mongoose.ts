import { CachingModule, redisStore } from 'nestjs-caching';
import { mongooseChanges } from 'nestjs-caching/mongoose';
import { createClient } from 'redis';
import { boot } from '../support/app.js';
import { describeWith } from '../support/servers/binary.js';
import { findMongod, startMongo } from '../support/servers/mongodb.js';
import { describeRedis, type RedisServer, startRedis } from '../support/servers/redis.js';
import { FAILURE, outsider } from '../tables/contract/harness.js';
import { Reads } from '../tables/subjects.js';
import { IDS, randomCallers, TABLES } from './random.js';

/** `nest` is `@nestjs/mongoose`, which must have been given that very Mongoose. */
export function mongooseRules(major: number, mongoose: any, nest: any) {
  const { Schema } = mongoose;
  let server: Awaited<ReturnType<typeof startMongo>>;
  let databases = 0;
  const freshUrl = () => server.url.replace('blog', `blog${databases++}`);

  it.each([undefined, {}, mongoose])('refuses what is no connection', (given) => {
    expect(() => mongooseChanges(given)).toThrow(/mongooseChanges's argument/);
  });

  describeWith(findMongod())(`on Mongoose ${major}`, () => {
    beforeAll(async () => void (server = await startMongo()));
    afterAll(() => server.stop());

    async function start(defaults = {}) {
      const user = new Schema({
        _id: Number,
        name: String,
        email: { type: String, unique: true, sparse: true },
      });
      const post = new Schema({
        _id: Number,
        title: String,
        author: { type: Number, ref: 'User' },
        fans: [{ type: Number, ref: 'User' }],
        notes: [{ by: { type: Number, ref: 'User' } }],
      });
      user.virtual('posts', { ref: 'Post', localField: '_id', foreignField: 'author' });
      const app = await boot({
        caching: false,
        imports: [
          nest.MongooseModule.forRoot(freshUrl()),
          nest.MongooseModule.forFeature([
            { name: 'User', schema: user },
            { name: 'Post', schema: post },
          ]),
          CachingModule.forRootAsync({
            inject: [nest.getConnectionToken()],
            useFactory: (connection: any) => ({
              defaults: { track: 'rows', ...defaults },
              changes: [mongooseChanges(connection)],
            }),
          }),
        ],
        providers: [Reads],
      });
      const [db, reads] = [app.get(nest.getConnectionToken()), app.get(Reads)];
      expect(db.base.version).toMatch(new RegExp(`^${major}\\.`));
      const { User, Post } = db.models;
      await Promise.all([User.init(), Post.init()]);
      await User.insertMany([1, 2].map((_id) => ({ _id, name: 'user', email: `${_id}@` })));
      await Post.insertMany(
        [1, 2].map((_id) => ({
          _id,
          title: 'title',
          author: _id,
          fans: [1, 2],
          notes: [{ by: _id }],
        })),
      );
      await db.createCollection('names', {
        viewOn: 'posts',
        pipeline: [
          { $lookup: { from: 'users', localField: 'author', foreignField: '_id', as: 'by' } },
        ],
      });
      const name = (session?: unknown) =>
        reads.of('name', async () => (await User.findById(1).session(session ?? null))?.name);
      const warnings = () =>
        app.logs.filter(({ level }) => level === 'warn').map(({ message }) => message);
      return { ...app, db, reads, User, Post, name, warnings };
    }
    type App = Awaited<ReturnType<typeof start>>;

    const READS: Record<string, (app: App) => PromiseLike<unknown>> = {
      findById: ({ User }) => User.findById(1).lean(),
      find: ({ User }) => User.find().sort('_id').lean(),
      count: ({ User }) => User.countDocuments({ name: 'user' }),
      estimate: ({ User }) => User.estimatedDocumentCount(),
      distinct: ({ User }) => User.distinct('name'),
      populate: ({ Post }) => Post.findById(1).populate('author').lean(),
      lookup: ({ Post }) =>
        Post.aggregate([
          { $match: { _id: 1 } },
          { $facet: { all: [{ $unionWith: 'users' }, { $sort: { _id: 1, name: 1 } }] } },
        ]),
      view: ({ db }) => db.collection('names').find().sort({ _id: 1 }).toArray(),
      cursor: ({ User }) => User.find().sort('_id').lean().cursor().toArray(),
      changedCursor: ({ User }) => User.collection.find({ _id: 2 }).filter({ _id: 1 }).toArray(),
      command: async ({ db }) => (await db.db.command({ distinct: 'users', key: 'name' })).values,
    };
    const one = { _id: 1 };
    const NEW = { name: 'new' };
    const WRITES: Record<string, (app: App) => PromiseLike<unknown>> = {
      save: async ({ User }) => (await User.findById(1)).set(NEW).save(),
      updateMany: ({ User }) => User.updateMany({ name: 'user' }, NEW),
      findOneAndUpdate: ({ User }) => User.findOneAndUpdate({ email: '1@' }, NEW),
      replaceOne: ({ User }) => User.replaceOne(one, NEW),
      upsert: ({ User }) => User.updateOne({ _id: 3 }, NEW, { upsert: true }),
      create: ({ User }) => User.create({ _id: 3, ...NEW }),
      deleteOne: ({ User }) => User.deleteOne(one),
      findOneAndDelete: ({ User }) => User.findOneAndDelete(one),
      bulkWrite: ({ User }) =>
        User.bulkWrite([
          { updateOne: { filter: one, update: NEW } },
          { deleteOne: { filter: { _id: 2 } } },
        ]),
      'a write that fails in part': ({ User }) =>
        expect(
          User.insertMany([
            { _id: 3, ...NEW },
            { _id: 4, email: '1@' },
          ]),
        ).rejects.toThrow('E11000'),
      $merge: ({ Post }) =>
        Post.aggregate([{ $project: { name: '$title' } }, { $merge: { into: 'users' } }]),
      $out: ({ Post }) =>
        Post.aggregate([{ $project: { name: '$title', email: '$_id' } }, { $out: 'users' }]),
      'a native bulk': ({ User }) =>
        User.collection.initializeUnorderedBulkOp().find(one).updateOne({ $set: NEW }).execute(),
      "the client's bulkWrite": ({ db }) =>
        db.bulkWrite([{ model: 'User', name: 'updateOne', filter: one, update: NEW }]),
      command: ({ db }) => db.db.command({ update: 'users', updates: [{ q: one, u: NEW }] }),
      drop: ({ User }) => User.collection.drop(),
      rename: ({ db }) =>
        db.db.admin().command({ renameCollection: `${db.name}.users`, to: `${db.name}.gone` }),
      transaction: ({ db, User }) =>
        db.transaction((session) => User.updateOne(one, NEW, { session })),
    };

    it.each(Object.keys(WRITES))('keeps every read right through %s', async (write) => {
      const app = await start();
      const all = (read: (name: string) => PromiseLike<unknown>) =>
        Promise.all(Object.keys(READS).map(read));
      const cached = () =>
        all((name) => app.reads.of(name, async () => JSON.stringify(await READS[name](app))));
      const before = await cached();
      expect([await cached(), app.reads.runs.length]).toEqual([before, before.length]);
      await WRITES[write](app);
      const after = await cached();
      expect(after).toEqual(await all(async (name) => JSON.stringify(await READS[name](app))));
      expect([after.join() === before.join(), app.warnings()]).toEqual([false, []]);
    });

    it('keeps what was read by _id through writes to other documents', async () => {
      const app = await start();
      const { User, reads } = app;
      const both = () =>
        Promise.all(['findById', 'populate'].map((name) => reads.of(name, () => READS[name](app))));
      await both();
      await User.updateOne({ _id: 2 }, NEW);
      await User.collection.insertOne({ name: 'with an ObjectId' });
      await User.bulkWrite([{ deleteOne: { filter: { _id: { $in: [2, 3] } } } }]);
      await both();
      expect(reads.runs).toHaveLength(2);
    });

    it('shows a transaction its own writes and nobody else, and has puts wait for its commit', async () => {
      const { db, User, name, manager, reads } = await start();
      const cache = manager.getCache('keyed');
      const held = async (session?: unknown) => [await name(session), await cache.get(1)];
      const rename = async (session: unknown) => {
        await User.updateOne(one, NEW, { session });
        await cache.put(1, 'new');
        const { length } = reads.runs;
        expect([await outsider(held), reads.runs.length, await held(session)]).toEqual([
          ['user', undefined],
          length,
          ['new', 'new'],
        ]);
      };
      await name();
      await expect(
        db.transaction((session) => rename(session).then(() => Promise.reject(FAILURE))),
      ).rejects.toBe(FAILURE);
      await db
        .getClient()
        .withSession((session) =>
          session.withTransaction(() => rename(session).then(() => session.abortTransaction())),
        );
      await db.transaction(rename);
      expect(await held()).toEqual(['new', 'new']);
    });

    it.each(['commitTransaction', 'abortTransaction', 'endSession'])(
      'follows a transaction by hand to its %s',
      async (end) => {
        const { db, User, name, reads } = await start();
        const session = await db.startSession();
        session.startTransaction();
        await name();
        await User.updateOne(one, NEW, { session });
        expect([await name(session), await name()]).toEqual(['new', 'user']);
        await session[end]();
        const expected = end === 'commitTransaction' ? 'new' : 'user';
        const [first, { length }] = [await name(), reads.runs];
        expect([first, await name(), reads.runs.length]).toEqual([expected, expected, length]);
        await session.endSession();
      },
    );

    it('lets no write escape its transaction while it reads a catalog', async () => {
      const { db } = await start();
      const things = db.getClient().db(`${db.name}_other`).collection('things');
      const failing = (session) =>
        Promise.all([
          things.insertOne({ _id: 1 }, { session }),
          new Promise((_, reject) => setImmediate(reject, FAILURE)),
        ]);
      await expect(db.transaction(failing)).rejects.toBe(FAILURE);
      await things.insertOne({ _id: 2 });
      expect(await things.distinct('_id')).toEqual([2]);
    });

    it('voids no other collection for one that does not exist', async () => {
      const { db, name, reads } = await start();
      await name();
      await db.collection('missing').deleteOne(one);
      expect([await name(), reads.runs.length]).toEqual(['user', 1]);
    });

    it('voids a commit that has to be sent again', async () => {
      const { db, User, name } = await start();
      await name();
      const data = { failCommands: ['commitTransaction'], closeConnection: true };
      await db.db.admin().command({ configureFailPoint: 'failCommand', mode: { times: 2 }, data });
      await db.transaction(
        async (session) => (await User.updateOne(one, NEW, { session }), outsider(name)),
      );
      expect(await name()).toBe('new');
    });

    async function cachesPopulated(defaults = {}) {
      const { Post, User, reads, warnings } = await start(defaults);
      const find = () =>
        Post.findById(1).populate([
          { path: 'author', populate: 'posts' },
          { path: 'fans', match: { _id: 2 }, select: 'name' },
          'notes.by',
        ]);
      const post = () => reads.of('post', find);
      await post();
      const [hit, found] = [await post(), await find()];
      const factsOf = (each: any) =>
        JSON.stringify([
          each,
          each.author.posts,
          each.author instanceof User,
          each.isModified(),
          ['author', 'fans'].map((path) => each.populated(path)),
          each.notes[0].populated('by'),
          each.toObject({ depopulate: true }),
        ]);
      expect([factsOf(hit), reads.runs.length, warnings()]).toEqual([factsOf(found), 1, []]);
      hit.fans.pop();
      await expect(hit.save()).rejects.toThrow('For your own good');
      const other = await post();
      other.fans.push({ _id: 1, name: 'user' });
      await other.save();
      await other.author.set(NEW).save();
      expect([(await Post.findById(1).lean()).fans, (await post()).author.name]).toEqual([
        [1, 2, 1],
        'new',
      ]);
    }

    it('caches populated documents', () => cachesPopulated());

    describeRedis('on Redis', () => {
      let redis: RedisServer;
      beforeAll(async () => void (redis = await startRedis()));
      afterAll(() => redis.stop());
      it('caches populated documents', () =>
        cachesPopulated({
          store: redisStore(() => createClient({ url: redis.url }), { timeout: '10s' }),
        }));
    });

    it('keeps twenty callers right on a pool of two', async () => {
      const connection = await mongoose
        .createConnection(freshUrl(), { maxPoolSize: 2, autoCreate: false })
        .asPromise();
      for (const table of TABLES) {
        for (const name of [table, `${table}_view`])
          connection.model(name, new Schema({ _id: Number, n: Number }), name);
        await connection.model(table).insertMany(IDS.map((_id) => ({ _id, n: 0 })));
        await connection.createCollection(`${table}_view`, { viewOn: table, pipeline: [] });
      }
      // A write outside a transaction waits on the server for one that holds its document, which could take both connections.
      const inTransaction = (work: (session: unknown) => Promise<unknown>) =>
        connection.transaction(work);
      const add = (table: string, _id: number, n: number, session: unknown) =>
        connection.model(table).updateOne({ _id }, { $inc: { n } }, { session });
      await randomCallers('Mongoose', 'mongoose', {
        connection,
        read: async (table, id, session = null) =>
          (await connection.model(table).findById(id).session(session)).n,
        add: (table, id, by, session) =>
          session ? add(table, id, by, session) : inTransaction((own) => add(table, id, by, own)),
        transaction: inTransaction,
        close: () => connection.close(),
      });
    });
  });
}
