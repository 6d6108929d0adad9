import { Cacheable, CacheableEach } from 'nestjs-caching';
import pg from 'pg';
import { bootOne, failure } from '../decorators/support.js';
import { gate } from '../support/app.js';
import { onEachStore } from '../support/each-store.js';
import { usePostgres } from '../transactions/sources/users.js';

const [A, B] = ['a', 'b'].map((digit) => `${digit.repeat(8)}-0000-4000-8000-000000000000`);

const url = usePostgres();
async function select(ids: string[]): Promise<{ id: string }[]> {
  const client = new pg.Client(url());
  await client.connect();
  const sql = 'SELECT id FROM unnest($1::uuid[]) AS id WHERE id = ANY($2::uuid[])';
  return (await client.query(sql, [[A, B], ids]).finally(() => client.end())).rows;
}

const PARENTS = new Map([
  [1, 2],
  [3, 4],
]);

class Rows {
  started = 0;
  both = gate();
  parentsOf = (ids: number[]): Promise<unknown> => this.nodes(ids);

  @CacheableEach('a', { idOf: 'id' })
  async list(ids: string[]) {
    return select(ids);
  }

  @CacheableEach('b')
  async map(ids: string[]) {
    return new Map((await select(ids)).map((row) => [row.id, row]));
  }

  @CacheableEach('nodes', { idOf: 'id' })
  async nodes(ids: number[]) {
    if (++this.started === 2) this.both.open();
    await this.both;
    const parents = ids.flatMap((id) => PARENTS.get(id) ?? []);
    if (parents.length > 0) await this.parentsOf(parents);
    return ids.map((id) => ({ id }));
  }

  @Cacheable('nodes')
  async node(id: number) {
    return (await this.nodes([id]))[0];
  }
}

onEachStore((store) => {
  const start = () => bootOne(Rows, { defaults: { ...store.options(), loadWait: '1h' } });

  describe('a row that matches no id', () => {
    it('is given in its place, reported, and not stored', async () => {
      const { service, manager, held } = await start();
      const errors: unknown[] = [];
      manager.on('error', ({ error }) => errors.push(error));

      expect(await service.list([A.toUpperCase(), B])).toEqual([{ id: A }, { id: B }]);
      expect(await held([A, A.toUpperCase(), B])).toEqual([B]);
      expect(errors).toEqual([failure('INVALID_KEY', /^Rows\.list gave a row for no id/)]);
    });

    it('is given under its own id in a Map', async () => {
      const { service } = await start();
      const bare = A.replaceAll('-', '');
      expect(await service.map([bare])).toEqual(new Map([[A, { id: A }]]));
    });

    it.each([[[A.toUpperCase()]], [[A, A.toUpperCase()]]])(
      'reaches one who shares %j',
      async (ids) => {
        const { service } = await start();
        const calls = [service.list(ids), service.list([A.toUpperCase()])];
        expect(await Promise.all(calls)).toEqual([[{ id: A }], [{ id: A }]]);
      },
    );
  });

  describe('batches whose bodies load what the other holds', () => {
    it.each(['nodes', 'node'])('do not wait, through %s()', async (way) => {
      const { service } = await start();
      if (way === 'node') service.parentsOf = ([id]) => service.node(id);

      expect(await Promise.all([service.nodes([1, 4]), service.nodes([2, 3])])).toEqual([
        [{ id: 1 }, { id: 4 }],
        [{ id: 2 }, { id: 3 }],
      ]);
    });

    it('include one that loads an id of its own', async () => {
      const { service } = await start();
      service.both.open();
      expect(await service.nodes([1, 2])).toEqual([{ id: 1 }, { id: 2 }]);
    });
  });
});
