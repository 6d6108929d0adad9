import { DataSource, EntitySchema } from 'typeorm';
import { describeRedis } from '../support/servers/redis.js';
import { expectUncached, useStores } from './stores.js';

class Product {
  id = 1;
  price = 10;

  get withTax() {
    return this.price * 2;
  }
}

const ofClass = Object.getOwnPropertyDescriptor(Product.prototype, 'withTax')!;

/** Loads a product through TypeORM, whose `afterLoad` gives it an own getter. */
async function load(name: string, getterFor: (product: Product) => PropertyDescriptor) {
  const columns = { id: { type: Number, primary: true }, price: { type: Number } };
  const entities = [new EntitySchema({ name: 'Product', target: Product, columns })];
  const db = await new DataSource({ type: 'sqljs', entities, synchronize: true }).initialize();
  await db.getRepository(Product).insert({ id: 1, price: 10 });
  db.subscribers.push({
    afterLoad: (product: Product) =>
      void Object.defineProperty(product, name, { ...getterFor(product), enumerable: true }),
  });
  const product = await db.getRepository(Product).findOneByOrFail({ id: 1 });
  await db.destroy();
  return product;
}

describeRedis('an entity to which afterLoad adds a getter', () => {
  describe.each(useStores().stores)('in %s', (_, start) => {
    it.each([
      ["the class's own", () => ofClass],
      [
        "the class's, bound to the entity",
        (product: Product) => ({ get: () => ofClass.get!.call(product) }),
      ],
    ])('is copied with it, if it is %s', async (_, getterFor) => {
      const { store, warnings } = await start();
      const { miss, hit } = await store(await load('withTax', getterFor));
      miss.price = 1;
      const first = await hit();
      first.price = 50;

      expect(first.withTax).toBe(100);
      expect(JSON.stringify(await hit())).toBe('{"id":1,"price":10,"withTax":20}');
      expect(warnings()).toEqual([]);
    });

    it.each(['withTax', 'discounted'])('is not cached, if %s is any other getter', async (name) => {
      const product = await load(name, (entity) => ({ get: () => entity.price - 1 }));
      expect(await expectUncached(await start(), [product])).toMatch(/Product.*accessor/);
    });
  });
});
