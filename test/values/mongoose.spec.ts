import mongoose from 'mongoose';
import { describeRedis } from '../support/servers/redis.js';
import { expectUncached, useStores } from './stores.js';

const { Schema, Types } = mongoose;
const id = new Types.ObjectId();

function model(name: string, more = {}): any {
  const schema = new Schema(
    {
      name: { type: String, get: (name: string) => `${name}!` },
      password: String,
      role: { type: String, default: 'reader' },
      tags: [String],
      address: { city: String },
      pets: [{ kind: String, legs: { type: Number, default: 4 } }],
      scores: { type: Map, of: Number },
      photo: Buffer,
      balance: Schema.Types.Decimal128,
      token: Schema.Types.UUID,
      extra: {},
      friend: { type: Schema.Types.ObjectId, ref: name },
      ...more,
    },
    { toObject: { getters: true, transform: (_, { password, ...rest }: any) => rest } },
  );
  return new mongoose.Mongoose({ autoCreate: false, autoIndex: false }).model(name, schema);
}

const User = model('User');
const row = () => ({
  _id: id,
  name: 'Ada',
  password: 'hunter2',
  tags: ['a'],
  address: { city: 'Oslo' },
  pets: [{ _id: id, kind: 'cat' }],
  scores: { chess: 1 },
  photo: Buffer.from('abc'),
  balance: Types.Decimal128.fromString('1.50'),
  token: '09190f70-3d30-11e5-8814-0f4df9a59c41',
  extra: { at: new Date(0), empty: {} },
  __v: 3,
});

describeRedis('a Mongoose document', () => {
  const { stores, onRedis } = useStores();

  describe.each(stores)('in %s', (_, start) => {
    it("is each caller's own, and would save what the original would", async () => {
      const { store, warnings } = await start();
      const { miss, hit } = await store(User.hydrate(row()));
      const edit = (user) => {
        user.address.city = 'Rome';
        user.tags.push('b');
        user.pets[0].kind = 'dog';
        user.scores.set('go', 2);
        return JSON.stringify(user.$getChanges());
      };

      expect(edit(await hit())).toBe(edit(miss));
      const copy = await hit();
      expect([copy instanceof User, copy.isNew, copy.isModified()]).toEqual([true, false, false]);
      expect([copy.name, copy.password]).toEqual(['Ada!', 'hunter2']);
      expect(JSON.parse(JSON.stringify(copy))).toEqual(
        JSON.parse(JSON.stringify(User.hydrate(row()))),
      );
      expect(warnings()).toEqual([]);
    });

    it('keeps its projection, so that no default overwrites what was left out', async () => {
      const { hit } = await (await start()).store(User.hydrate(row(), { name: 1 }));
      const copy = await hit();
      expect([copy.role, copy.isSelected('role')]).toEqual([undefined, false]);
      expect(copy.$getChanges()).toEqual({});
    });

    it('is cached as a query or a save leaves it', async () => {
      const Account = model('Account', { pin: { type: Number, select: false } });
      // There is no server, so the driver's part is played here.
      Object.assign(Account.collection, {
        findOne: async () => row(),
        insertOne: async () => ({ acknowledged: true }),
      });
      const { store, warnings } = await start();
      for (const account of [await Account.findById(id), await new Account(row()).save()]) {
        const copy = await (await store(account)).hit();
        expect(JSON.parse(JSON.stringify(copy))).toEqual(JSON.parse(JSON.stringify(account)));
        expect(copy.isSelected('pin')).toBe(account.isSelected('pin'));
      }
      expect(warnings()).toEqual([]);
    });

    it.each<[string, (user: any) => unknown]>([
      ['is new', () => new User()],
      ['has changes', (user) => user.set('name', 'Bob')],
      ['has locals', (user) => Object.assign(user.$locals, { a: 1 }) && user],
      ['has a field of its own', (user) => Object.assign(user, { rank: 1 })],
      ['is a subdocument', (user) => user.pets[0]],
      ['is an array of one', (user) => ({ tags: user.tags })],
      ['is a map of one', (user) => user.scores],
    ])('is not cached if it %s', async (_, change) => {
      const warning = await expectUncached(await start(), change(User.hydrate(row())));
      expect(warning).toMatch(/Mongoose.*lean\(\)/);
    });
  });

  it('is read by an app with the same model, and by none with another', async () => {
    await (await onRedis()).store(User.hydrate({ _id: id, name: 'Ada' }));
    const read = async (type): Promise<any> =>
      (await onRedis({ classes: [type, Types.ObjectId] })).cache.get(1);
    const Same = model('User');

    expect((await read(Same)) instanceof Same).toBe(true);
    expect(await read(model('Admin'))).toBeUndefined();
    expect(await read(model('User', { pets: [{ kind: String }] }))).toBeUndefined();
  });
});
