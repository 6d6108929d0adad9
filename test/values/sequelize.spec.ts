import { DataTypes, Op, Sequelize } from 'sequelize';
import { type PostgresServer, startPostgres } from '../support/servers/postgres.js';
import { describeRedis } from '../support/servers/redis.js';
import { expectUncached, useStores } from './stores.js';

describeRedis('a Sequelize instance', () => {
  const { stores, onRedis } = useStores();
  let server: PostgresServer;
  let db: Sequelize;
  let User: any, Post: any, Team: any;

  beforeAll(async () => {
    server = await startPostgres();
    db = new Sequelize(server.url, { logging: false });
    User = db.define(
      'User',
      { name: DataTypes.TEXT, password: DataTypes.TEXT, settings: DataTypes.JSONB },
      { defaultScope: { attributes: { exclude: ['password'] } } },
    );
    Post = db.define('Post', { title: DataTypes.TEXT });
    Team = db.define('Team', { name: DataTypes.TEXT });
    User.hasMany(Post, { as: 'posts' });
    Post.belongsTo(User);
    User.belongsToMany(Team, { through: 'Members' });
    User.addScope('withPosts', { include: [{ model: Post, as: 'posts' }] });
    await db.sync();
  });
  afterAll(async () => {
    await db.close();
    await server.stop();
  });
  beforeEach(async () => {
    await db.truncate({ cascade: true, restartIdentity: true });
    const posts = [{ title: 'draft' }, { title: 'notes' }];
    await User.create(
      { name: 'Ada', password: 'hunter2', settings: { dark: true }, posts, Teams: [{ name: 'A' }] },
      { include: ['posts', Team] },
    );
  });

  describe.each(stores)('in %s', (_, start) => {
    it('is not changed by an update that rolls back, so the retry writes', async () => {
      const { store, warnings } = await start();
      const { hit } = await store(await User.findByPk(1));

      const user = await hit();
      const transaction = await db.transaction();
      await user.update({ name: 'Bob' }, { transaction });
      await transaction.rollback();

      expect((await hit()).name).toBe('Ada');
      await (await hit()).update({ name: 'Bob' });
      expect((await User.findByPk(1)).name).toBe('Bob');
      expect(warnings()).toEqual([]);
    });

    it.each<[string, () => Promise<any>]>([
      ['some attributes', () => User.findByPk(1, { attributes: ['id', ['name', 'alias']] })],
      ['no scope', () => User.unscoped().findByPk(1)],
      ['a scope that includes', () => User.scope('withPosts').findByPk(1)],
      ['a join table', () => User.findByPk(1, { include: Team })],
      [
        'a separate include',
        () => User.findByPk(1, { include: { association: 'posts', limit: 1 } }),
      ],
      [
        'nested, filtered includes from a transaction',
        () =>
          db.transaction((transaction) => {
            const where = { title: { [Op.ne]: 'draft' } };
            const include = { association: 'posts', where, include: [User] };
            return User.findByPk(1, { include, transaction });
          }),
      ],
    ])('reads and reloads as the original, with %s', async (_, find) => {
      const { store, warnings } = await start();
      await store(await find());
      const { miss, hit } = await store(await find());
      const copy = await hit();

      expect(copy instanceof User && copy !== miss).toBe(true);
      expect(copy.toJSON()).toEqual(miss.toJSON());
      expect((await copy.reload()).toJSON()).toEqual((await miss.reload()).toJSON());
      expect(warnings()).toEqual([]);
    });

    it('has included rows of its own, which can be saved', async () => {
      const { hit } = await (await start()).store(await User.findAll({ include: 'posts' }));
      const [{ posts }] = await hit();
      await posts[0].update({ title: 'changed' });

      expect(await Post.count({ where: { title: 'changed' } })).toBe(1);
      expect((await hit())[0].posts.map(({ title }) => title)).not.toContain('changed');
    });

    it('keeps what has not been saved yet', async () => {
      const user = (await User.findByPk(1)).set('name', 'Bob');
      const copy = await (await (await start()).store(user)).hit();
      expect([copy.changed(), copy.previous('name')]).toEqual([['name'], 'Ada']);
    });

    it.each<[string, (user: any) => unknown]>([
      ['has a function', (user) => Object.assign(user, { greet: () => user.name })],
      ['leads back to itself', (user) => Object.assign(user, { all: [user] })],
      ['lies in an object with a method', (user) => ({ rows: [user], count: () => 1 })],
    ])('is not cached if it %s', async (_, change) => {
      const warning = await expectUncached(await start(), change(await User.findByPk(1)));
      expect(warning).toMatch(/Sequelize.*User.*get\(\{ plain: true \}\)/);
    });
  });

  it('is read by a fresh app that lists its model', async () => {
    await (await onRedis()).store(await User.findByPk(1));

    expect(await (await onRedis()).cache.has(1)).toBe(false);
    const user: any = await (await onRedis({ classes: [User] })).cache.get(1);
    expect(await user.countPosts()).toBe(2);
  });
});
