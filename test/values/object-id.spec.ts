import * as bson7 from 'bson';
import * as bson6 from 'bson6';
import { boot } from '../support/app.js';
import { onEachStore } from '../support/each-store.js';

const HEX = '65a1b2c3d4e5f60718293a4b';

onEachStore((store) => {
  it.each([
    [6, bson6],
    [7, bson7],
  ])('copies a row with an ObjectId of bson %i', async (_, { ObjectId }) => {
    const { manager, logs } = await boot({ caching: { defaults: store.options() } });
    const cache = manager.getCache<any>('users');
    const row = { _id: new ObjectId(HEX), name: 'Ada' };
    await cache.put(1, row);

    const { _id } = await cache.get(1);
    expect(_id).toBeInstanceOf(ObjectId);
    expect(_id).not.toBe(row._id);
    expect(_id.toHexString()).toBe(HEX);
    expect(logs.filter(({ level }) => level !== 'log')).toEqual([]);
  });
});
