import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import { Keyv } from 'keyv';
import { Cacheable, CacheEvict, cacheManagerStore, type StoreOptions } from 'nestjs-caching';
import { boot } from '../support/app.js';

export const UNAVAILABLE = { code: 'STORE_UNAVAILABLE' };

export class User {
  joined = new Date(0);
  roles = new Map([['admin', 1n]]);
  avatar = Buffer.from([0, 255]);

  constructor(public name: string) {}
}

@Injectable()
export class Users {
  loads = 0;
  private readonly names = new Map<number, string>();

  @Cacheable('users')
  async find(id: number): Promise<User> {
    this.loads++;
    return new User(this.names.get(id) ?? 'Ada');
  }

  @CacheEvict('users', { key: '#id' })
  async rename(id: number, name: string): Promise<void> {
    this.names.set(id, name);
  }
}

export async function bootOn(
  managed: Parameters<typeof cacheManagerStore>[0],
  options?: StoreOptions,
) {
  const { get, manager } = await boot({
    caching: { defaults: { store: cacheManagerStore(managed, options) } },
    providers: [Users],
  });
  return { manager, users: get(Users), cache: manager.getCache('users') };
}

/** Keyvs on one backend, whose writes are slow. `faults` says how many operations will fail. */
export function faultyKeyv() {
  const data = new Map<string, unknown>();
  const faults = { reads: 0, writes: 0 };
  const attempt = async (kind: keyof typeof faults, operation: () => unknown) => {
    if (kind === 'writes') await sleep(2);
    if (faults[kind] === 0) return operation();
    faults[kind]--;
    throw new Error('The backend is down.');
  };
  const adapter = {
    get: (key: string) => attempt('reads', () => data.get(key)),
    set: (key: string, value: unknown) => attempt('writes', () => data.set(key, value)),
    delete: (key: string) => attempt('writes', () => data.delete(key)),
    clear: () => attempt('writes', () => data.clear()),
  };
  return { faults, keyv: () => new Keyv({ store: adapter }) };
}
