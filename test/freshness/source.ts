import { AsyncLocalStorage } from 'node:async_hooks';
import { Injectable } from '@nestjs/common';
import { Cacheable, CacheableEach, type CacheOptions, CacheTransactions } from 'nestjs-caching';
import { defer, Observable } from 'rxjs';
import { boot, gate, type Gate, manualClock } from '../support/app.js';

export const tenant = new AsyncLocalStorage<string>();

@Injectable()
export class Source {
  runs = 0;
  /** What a load does, in place of giving its number. */
  next?: () => unknown;

  /** Makes the loads from now on wait. */
  hold(): Gate<unknown> {
    const door = gate<unknown>();
    this.next = () => door;
    return door;
  }

  fail(error: unknown) {
    this.next = () => {
      throw error;
    };
  }

  async load() {
    this.runs++;
    return this.next ? this.next() : this.runs;
  }

  @Cacheable('rows', { tags: ['tag'], unless: ({ result }) => result === 'degraded' })
  async find(id: unknown) {
    return this.load();
  }

  @CacheableEach('rows')
  async findMany([id]: number[]) {
    const row = await this.load();
    return new Map(row === null ? [] : [[id, row]]);
  }

  @Cacheable('rows', { key: "'watch'" })
  watch(): Observable<unknown> {
    return defer(() => this.load());
  }

  @Cacheable('rows', { key: "'replies'" })
  relay(replies: Observable<unknown>): Observable<unknown> {
    return replies;
  }
}

export async function start(options: CacheOptions, clock = manualClock()) {
  const { app, get, manager } = await boot({
    caching: { clock, caches: { rows: options } },
    providers: [Source],
  });
  const errors: unknown[] = [];
  manager.on('error', ({ error }) => errors.push(error));
  return {
    app,
    source: get(Source),
    cache: manager.getCache('rows'),
    transactions: get(CacheTransactions),
    clock,
    errors,
  };
}
