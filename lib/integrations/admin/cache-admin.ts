import {
  BadRequestException,
  Inject,
  Injectable,
  NotFoundException,
  ServiceUnavailableException,
} from '@nestjs/common';
import { WriteBatch } from '../../backends/write-batch.js';
import type { CacheCore } from '../../cache/cache-core.js';
import { CacheManager } from '../../cache/cache-manager.js';
import { toKey, toNames, toTags } from '../../keys/key.js';
import { CachingInterceptor } from '../../nest/caching.interceptor.js';
import { messageOf, quote } from '../../util/errors.js';
import { type CacheReport, reportOf } from './report.js';

/** What the admin routes do. It never creates a cache, and its writes wait for no transaction. */
@Injectable()
export class CacheAdmin {
  constructor(
    @Inject(CacheManager) private readonly manager: CacheManager,
    @Inject(CachingInterceptor) private readonly interceptor: CachingInterceptor,
  ) {}

  reports(names = this.manager.cacheNames): CacheReport[] {
    const plans = this.interceptor.plans();
    return names.map((name) => {
      const core = this.find(name);
      return reportOf(this.manager.getCache(name), core, plans);
    });
  }

  clear(names = this.manager.cacheNames): Promise<void> {
    return write(
      names.map((name) => this.find(name)),
      () => new WriteBatch().clear(),
    );
  }

  evict(name: string, key: string, partition: string | undefined): Promise<void> {
    const core = this.findIn(name, partition);
    const changes = new WriteBatch().evict(toKey(key, partition));
    if (isEventForm(key, partition)) changes.evict({ id: key, variant: '', numeric: true });
    return write([core], () => changes);
  }

  evictTag(name: string, tag: string, partition: string | undefined): Promise<void> {
    const core = this.findIn(name, partition);
    const changes = new WriteBatch().evictTags(toTags(tag, partition));
    if (isEventForm(tag, partition)) changes.evictTags([tag]);
    return write([core], () => changes);
  }

  async invalidate(name: string): Promise<void> {
    let names: string[];
    try {
      names = toNames(name);
    } catch (error) {
      throw new BadRequestException(`That is no name: ${messageOf(error)}`);
    }
    try {
      await this.manager.registry.tracking.invalidator.invalidate(names);
    } catch {
      throw new ServiceUnavailableException('A store is unavailable. Try again later.');
    }
  }

  private find(name: string): CacheCore {
    const core = this.manager.cores.get(name);
    if (core === undefined) throw new NotFoundException(`There is no cache ${quote(name)}.`);
    return core;
  }

  private findIn(name: string, partition: string | undefined): CacheCore {
    const core = this.find(name);
    const partitioned = core.settings.partition !== undefined;
    if (partitioned === (partition !== undefined)) return core;
    throw new BadRequestException(
      partitioned
        ? `Cache ${quote(name)} is partitioned. Add ?partition=.`
        : `Cache ${quote(name)} has no partitions. Leave out ?partition=.`,
    );
  }
}

/** Whether this may be how an event shows a key or tag of that partition, and of no other. */
function isEventForm(text: string, partition: string | undefined): boolean {
  const inside = partition === undefined ? '' : `@${JSON.stringify(partition)}:`;
  return text.startsWith(`~${inside}`) || text.startsWith(`~'${inside}`);
}

/** Tries every cache, whatever happens to the others. */
async function write(cores: CacheCore[], changes: () => WriteBatch): Promise<void> {
  const results = await Promise.allSettled(cores.map(async (core) => await core.write(changes())));
  const failed = cores.filter((_, index) => results[index].status === 'rejected');
  if (failed.length === 0) return;
  // The store's own error stays out of the answer, since it may hold an address or a password.
  const names = failed.map(({ name }) => quote(name)).join(', ');
  throw new ServiceUnavailableException(`The store of ${names} is unavailable. Try again later.`);
}
