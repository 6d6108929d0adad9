import { decodeLog, encodeAppended, encodeLog, LONG_LOG } from '../../format/log-value.js';
import { sameHead } from '../../format/record.js';
import { messageOf } from '../../util/errors.js';
import { allDone } from '../../util/steps.js';
import type { StoreConnection, StoreEvents, Swap, Voided, Voiding } from '../cache-store.js';
import { exptimeOf } from './exptime.js';
import type { Version, Wire } from './wire.js';

/** The server tells whole seconds, so within this much the local clock is the better one. */
const TOLERATED_SKEW = 2_000;
/** The item limit also counts the server's header, the key, and the record around the value. */
const ITEM_OVERHEAD = 512;
const NOTHING = Buffer.alloc(0);
const EXPIRED = -1;
/** If rewrites of a log keep losing until it is this long, writers take the slow way, which rewrites it. */
const TOO_LONG_LOG = 8 * LONG_LOG;

/** One memcached server. */
export class MemcachedConnection implements StoreConnection {
  largestValue?: number;
  private readonly versions = new WeakMap<Buffer, Version>();
  /** The server's time, less `performance.now()`. */
  private serverOrigin = Date.now() - performance.now();

  constructor(
    private readonly wire: Wire,
    private readonly events: StoreEvents,
  ) {}

  async connect(): Promise<void> {
    const settings = await this.wire.stats('stats settings');
    if (settings.get('cas_enabled') === 'no') {
      throw new Error('the server has CAS turned off. Start it without -C.');
    }
    const limit = Number(settings.get('item_size_max'));
    this.largestValue = limit > 0 ? limit - ITEM_OVERHEAD : undefined;
  }

  async now(): Promise<number> {
    const seconds = Number((await this.wire.stats('stats')).get('time'));
    const local = Date.now();
    const server = seconds > 0 ? seconds * 1000 + 500 : local;
    this.serverOrigin = server - performance.now();
    return Math.abs(server - local) > TOLERATED_SKEW ? server : local;
  }

  async get(keys: readonly string[]): Promise<(Buffer | undefined)[]> {
    return (await this.wire.gets(keys)).map((item) => {
      if (item !== undefined) this.versions.set(item.bytes, item.version);
      return item?.bytes;
    });
  }

  swap(swaps: readonly Swap[]): Promise<boolean[]> {
    return allDone(swaps.map((swap) => this.applyOrDrop(swap)));
  }

  /** The server takes the commands of one socket in order, so the log is appended to before the keys go. */
  async logAndDelete({ log: { key, write }, deletions }: Voiding): Promise<Voided | undefined> {
    const { wire } = this;
    const appending = wire.store('append', key, encodeAppended(write), 0);
    const reading = this.get([key]);
    await allDone<unknown>([appending, reading, ...deletions.map((other) => wire.delete(other))]);
    const [found] = await reading;
    // The checkpoints of a log that is lost are void already.
    if (found === undefined) return {};
    if (!(await appending) || found.length > TOO_LONG_LOG) return undefined;
    const log = found.length > LONG_LOG ? decodeLog(found) : undefined;
    // The rewrite is not waited for: if it loses to another writer, the next write tries again.
    if (log)
      this.swap([{ key, expected: found, value: encodeLog(log), ttl: Infinity }]).catch(
        () => undefined,
      );
    return {};
  }

  close(): Promise<void> {
    this.wire.close();
    return Promise.resolve();
  }

  /** Tags can take a record past the limit that its value alone was within. */
  private async applyOrDrop(swap: Swap): Promise<boolean> {
    try {
      return await this.apply(swap);
    } catch (error) {
      if (swap.value === null || !messageOf(error).includes('too large')) throw error;
      const message = `an entry of ${swap.value.length} bytes is over the server's item limit.`;
      this.events.failed(new Error(message, { cause: error }));
      return this.apply({ ...swap, value: null });
    }
  }

  private async apply({ key, expected, value, ttl }: Swap): Promise<boolean> {
    const { wire } = this;
    const exptime = exptimeOf(ttl, this.serverOrigin + performance.now());
    if (expected === undefined) {
      if (value !== null) return wire.store('set', key, value, exptime);
      await wire.delete(key);
      return true;
    }
    if (expected === null) {
      if (value !== null) return wire.store('add', key, value, exptime);
      return (await wire.gets([key]))[0] === undefined;
    }
    const known = this.versions.get(expected);
    const version = known?.socket.destroyed === false ? known : await this.versionOf(key, expected);
    if (version === undefined) return false;
    // `delete` takes no condition.
    return wire.cas(key, value ?? NOTHING, value === null ? EXPIRED : exptime, version);
  }

  private async versionOf(key: string, expected: Buffer): Promise<Version | undefined> {
    const [item] = await this.wire.gets([key]);
    // An append leaves the head as it is.
    const isSame = item?.bytes.length === expected.length && sameHead(item.bytes, expected);
    return isSame ? item.version : undefined;
  }
}
