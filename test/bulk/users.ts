import { Injectable } from '@nestjs/common';
import {
  Cacheable,
  CacheableEach,
  CacheEvict,
  type CacheOptions,
  CacheTransactions,
} from 'nestjs-caching';
import { boot, manualClock } from '../support/app.js';

type Id = number | string;

@Injectable()
export class Users {
  /** The ids of each run. */
  readonly asked: Id[][] = [];
  version = 1;
  pause?: () => Promise<unknown>;

  /** Ids from 100,000 have no row, and the rest come back in another order. */
  async rows(ids: Id[]) {
    this.asked.push(ids);
    const rows = ids
      .map((id) => ({ id: Number(id), version: this.version }))
      .filter(({ id }) => id < 100_000);
    await this.pause?.();
    return rows.reverse();
  }

  @CacheableEach('users', { idOf: (row) => row.id, tags: ({ result }) => [`user:${result.id}`] })
  async findMany(ids: Id[]) {
    return this.rows(ids);
  }

  @CacheableEach('users')
  async findMap(ids: Id[]) {
    return new Map((await this.rows(ids)).map((row) => [row.id, row]));
  }

  @Cacheable('users')
  async find(id: Id) {
    return (await this.rows([id]))[0] ?? null;
  }

  @CacheEvict('users')
  async remove(id: Id) {}

  @CacheableEach('users', { idOf: 'id' })
  async translateMany(ids: Id[], locale: string) {
    return this.rows(ids);
  }

  @Cacheable('users')
  async translate(id: Id, locale: string) {
    return (await this.rows([id]))[0];
  }

  @CacheableEach('users', {
    idOf: 'id',
    key: ({ args: [id] }) => `brief:${id}`,
    ttl: ({ result }) => result.id * 60_000,
  })
  async briefs(ids: number[]) {
    return this.rows(ids);
  }
}

export async function start(options: CacheOptions) {
  const clock = manualClock();
  const { get, manager } = await boot({
    caching: { clock, caches: { users: options } },
    providers: [Users],
  });
  return {
    users: get(Users),
    cache: manager.getCache<any>('users'),
    transactions: get(CacheTransactions),
    clock,
  };
}

export const idsOf = (rows: { id: number }[]) => rows.map(({ id }) => id);
