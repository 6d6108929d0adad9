import { randomInt } from 'node:crypto';
import { messageOf } from '../../util/errors.js';
import type {
  Cluster,
  FactPosition,
  FactTail,
  Group,
  GroupReply,
  LogExchange,
  LogReply,
  StoreConnection,
  Swap,
  Voided,
  Voiding,
} from '../cache-store.js';
import type { ClientHolder } from './client-holder.js';
import { type Argument, type Driver, isCluster, isReply, redacted, unavailable } from './driver.js';
import { NONCE_BYTES, READ_FACTS, WRITE_FACTS } from './fact-scripts.js';
import { asSets, GroupCommand } from './groups.js';
import { RedisBroadcast } from './redis-broadcast.js';
import { GROUPS, PROBE, READ, type Script, SET_OR_GET, SETS } from './scripts.js';
import { Silence } from './silence.js';
import { slotOf } from './slots.js';
import { timeOf } from './time.js';

const SCAN_PAGE = '500';

function newNonce(): Buffer {
  const nonce = Buffer.allocUnsafe(NONCE_BYTES);
  nonce.writeUIntBE(randomInt(2 ** 48 - 1), 0, NONCE_BYTES);
  return nonce;
}

/** Errors are redacted: a command that waited for a connection fails with the error of its AUTH. */
export class RedisConnection implements StoreConnection {
  readonly broadcast: RedisBroadcast;
  readonly canGoBack = true;
  private readonly silence: Silence;
  private hasWrittenFacts = false;
  /** Whether the server, though it has one address, has refused keys of several slots in one command. */
  private readonly keepsSlotsApart = { mget: false, script: false };

  constructor(private readonly holder: ClientHolder) {
    this.broadcast = new RedisBroadcast(holder);
    this.silence = new Silence(holder);
  }

  get cluster(): Cluster | undefined {
    return this.holder.cluster;
  }

  /** A group needs one command over keys of different slots. */
  get runsGroups(): boolean {
    return this.crossesSlots && !this.isWrapped;
  }

  async connect(): Promise<void> {
    const { holder } = this;
    try {
      await holder.connect();
    } catch (error) {
      // The client's socket may be open, and its greeting unanswered. A client that is yet to be made
      // is not silent.
      if (holder.hasClient) this.silence.follow(timeOf, () => !holder.isReady);
      holder.followFailover();
      throw error;
    }
  }

  async get(keys: readonly string[]): Promise<(Buffer | undefined)[]> {
    if (keys.length === 0) return [];
    const replies = await this.read(keys).catch((error) => {
      this.holder.followFailover();
      throw redacted(error);
    });
    // The client may have followed a MOVED to a new master, which this notices.
    this.cluster?.shardOf(keys[0]);
    return (replies as (Buffer | null)[]).map((bytes) => (bytes?.length ? bytes : undefined));
  }

  /** The probe uses two keys where it can, and so learns how the server treats slots. */
  async check(key: string): Promise<Error | undefined> {
    const keys = this.cluster ? [key] : [key, `${key}2`];
    const read = (driver: Driver): Promise<unknown> => {
      const name = driver.keyPrefix + key;
      return driver.readsReplicas
        ? driver.send('eval', [READ.source, '1', name], name)
        : driver.send('get', [name], name);
    };
    try {
      await (this.cluster ? this.silence.watch(read, key) : this.get(keys));
    } catch (error) {
      this.holder.followFailover();
      throw redacted(error);
    }
    const write = (): Promise<unknown> =>
      this.evaluate(PROBE, this.crossesSlots ? keys : [key], []);
    return this.orApart(write).then(
      () => undefined,
      (refusal: Error) => refusal,
    );
  }

  async run(groups: readonly Group[]): Promise<GroupReply[]> {
    const command = new GroupCommand(groups, this.holder.ready().keyPrefix);
    return command.repliesOf(await this.evaluate(GROUPS, command.keys, command.args));
  }

  /**
   * The command goes straight to the master, since a slot that is being moved refuses several keys
   * together, and a cluster's client would wait that out. It is not batched, since the shard's loss
   * detector must write after it.
   */
  async logAndDelete(voiding: Voiding): Promise<Voided | undefined> {
    if (this.isWrapped) return undefined;
    const { key } = voiding.log;
    try {
      const driver = this.holder.ready(key);
      const master = isCluster(driver) ? driver.masterOf(slotOf(driver.keyPrefix + key)) : driver;
      if (master === undefined) return undefined;
      const command = new GroupCommand([{ ...voiding, swaps: [] }], driver.keyPrefix);
      const record = Buffer.concat([newNonce(), voiding.facts.bytes]);
      return command.repliesOf(
        await this.evaluate(
          WRITE_FACTS,
          [...command.keys, voiding.facts.key],
          [...command.args, record],
          master,
        ),
      )[0];
    } catch {
      // The steps are then taken one by one, which reports any failure that lasts.
      return undefined;
    }
  }

  async readFacts(
    key: string,
    writeLog: string,
    known: FactPosition | undefined,
  ): Promise<FactTail> {
    const args = [known?.epoch ?? '', String(known?.sequence ?? 0), known?.nonce ?? '', newNonce()];
    const [logId, epoch, from, to, last, ...records] = (await this.evaluate(
      READ_FACTS,
      [writeLog, key],
      args,
    )) as Buffer[];
    const nonce = Buffer.from(records.at(-1)?.subarray(0, NONCE_BYTES) ?? known?.nonce ?? []);
    return {
      logId: String(logId),
      from: Number(String(from)),
      to: { epoch: String(epoch), sequence: Number(String(to)), nonce },
      last: Number(String(last)),
      records: records.map((record) => record.subarray(NONCE_BYTES)),
    };
  }

  async setOrGet(swaps: readonly Swap[], beside: string): Promise<(Buffer | true | undefined)[]> {
    const keys = swaps.map(({ key }) => key).concat(beside);
    const replies = await this.evaluate(SET_OR_GET, keys, [asSets(swaps) as Buffer]).catch(
      (error) => {
        this.holder.followFailover();
        throw error;
      },
    );
    return (replies as (Buffer | 1)[]).map((reply) =>
      reply === 1 ? true : reply.length > 0 ? reply : undefined,
    );
  }

  async swap(swaps: readonly Swap[]): Promise<boolean[]> {
    if (swaps.length === 0) return [];
    return await this.orApart(() =>
      this.crossesSlots
        ? this.swapTogether(swaps)
        : Promise.all(swaps.map(async (swap) => (await this.swapTogether([swap]))[0])),
    );
  }

  /** The latest of the masters' times, so that every process reads the same clock. */
  async now(): Promise<number> {
    return await this.silence.watch(timeOf).catch(rethrowRedacted);
  }

  async *scan(prefix: string): AsyncIterable<string[]> {
    const driver = this.holder.ready();
    const pattern = `${(driver.keyPrefix + prefix).replace(/[\\*?[\]]/g, '\\$&')}*`;
    const start = Buffer.byteLength(driver.keyPrefix);
    const masters = await driver.masters().catch(rethrowRedacted);
    if (isCluster(driver) && masters.length < driver.owners().length)
      throw unavailable('A master of the Redis cluster is not connected.');
    for (const master of masters) {
      let cursor = '0';
      do {
        this.holder.ready();
        const reply = await master
          .send('scan', [cursor, 'MATCH', pattern, 'COUNT', SCAN_PAGE])
          .catch(rethrowRedacted);
        const [next, keys] = reply as [Buffer, Buffer[]];
        cursor = String(next);
        // Empty pages are given too: each page has one timeout, and foreign keys may fill thousands of
        // them.
        yield keys.map((key) => key.toString('utf8', start));
      } while (cursor !== '0');
    }
  }

  async journal(key: string, exchanges: readonly LogExchange[]): Promise<LogReply[]> {
    const replies = await this.run(
      exchanges.map((exchange) => ({ log: { ...exchange, key }, swaps: [] })),
    );
    return replies.map(({ log }) => log as LogReply);
  }

  close(): Promise<void> {
    // The client goes first, so that a subscriber which renews at once is refused.
    this.holder.close();
    this.broadcast.reset();
    return Promise.resolve();
  }

  private async swapTogether(swaps: readonly Swap[]): Promise<boolean[]> {
    const sets = asSets(swaps);
    const keys = swaps.map(({ key }) => key);
    const done: boolean[] = [];
    if (sets)
      for (const digit of String(await this.evaluate(SETS, keys, [sets]))) done.push(digit === '1');
    if (done.length === swaps.length) return done;
    const [{ held, refusal }] = await this.run([{ swaps: swaps.slice(done.length) }]);
    if (refusal) throw refusal;
    return done.concat(held);
  }

  /** A store that wraps `swap` must see every write. */
  private get isWrapped(): boolean {
    return this.swap !== RedisConnection.prototype.swap;
  }

  private get crossesSlots(): boolean {
    return this.holder.isStandalone && !this.keepsSlotsApart.script;
  }

  /** Tries again if the server has just shown that it keeps slots apart. */
  private orApart<T>(operation: () => Promise<T>): Promise<T> {
    return operation().catch((error) =>
      isCrossSlot(error) ? operation() : Promise.reject(error as Error),
    );
  }

  private async read(keys: readonly string[]): Promise<unknown> {
    const driver = this.holder.ready();
    if (!driver.cluster && !this.keepsSlotsApart.mget) {
      try {
        return await driver.send('mget', prefixed(driver, keys));
      } catch (error) {
        if (!isCrossSlot(error)) throw error;
        this.keepsSlotsApart.mget = true;
      }
    }
    return Promise.all(keys.map((key) => this.getOne(key)));
  }

  private async getOne(key: string): Promise<unknown> {
    const driver = this.holder.ready(key);
    if (driver.readsReplicas) return this.evaluate(READ, [key], []);
    const name = driver.keyPrefix + key;
    return driver.send('get', [name], name).catch((error) => {
      if (!isReply(error, 'WRONGTYPE')) throw error;
    });
  }

  private async evaluate(
    script: Script,
    keys: readonly string[],
    args: Argument[],
    master?: Driver,
  ): Promise<unknown> {
    const send = (command: string, body: string): Promise<unknown> => {
      const driver = this.holder.ready(keys[0]);
      const names = prefixed(driver, keys);
      return (master ?? driver).send(
        command,
        [body, String(names.length), ...names, ...args],
        names[0],
      );
    };
    try {
      // An invalidation takes one round trip, also as the first that a server runs.
      if (script === WRITE_FACTS && !this.hasWrittenFacts) {
        this.hasWrittenFacts = true;
        return await send('eval', script.source);
      }
      return await send('evalsha', script.sha).catch((error) => {
        if (!isReply(error, 'NOSCRIPT')) throw error;
        return send('eval', script.source);
      });
    } catch (error) {
      if (isCrossSlot(error)) this.keepsSlotsApart.script = true;
      if (isReply(error, 'READONLY')) this.holder.leaveReplica();
      throw redacted(error);
    }
  }
}

function rethrowRedacted(error: unknown): never {
  throw redacted(error);
}

function prefixed({ keyPrefix }: Driver, keys: readonly string[]): string[] {
  return keyPrefix === '' ? (keys as string[]) : keys.map((key) => keyPrefix + key);
}

const isCrossSlot = (error: unknown): boolean => /\bCROSSSLOT\b/.test(messageOf(error));
