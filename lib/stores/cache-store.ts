import type { Duration } from '../options/duration.js';

/** Turns values into bytes and back. */
export interface Codec {
  encode(value: unknown): Uint8Array;
  decode(bytes: Buffer): unknown;
}

/** The options that every store of bytes has. */
export interface StoreOptions {
  /** Begins every key: up to 64 visible ASCII characters. Default: `'caching'`. */
  prefix?: string;
  /** How long one operation may take before the store counts as down. Default: 500 ms. */
  timeout?: Duration;
  /**
   * Replaces the built-in codec, which keeps classes, Dates, Maps and cycles. A function wraps it
   * instead, to encrypt for example, and is called once for each cache.
   */
  codec?: Codec | ((builtIn: Codec) => Codec);
  /** Values of more bytes than this are compressed, or none with `false`. Default: 16,384. */
  compressAbove?: number | string | false;
  /** A value of more bytes than this, before compression, is reported and not stored. Default: 16 MiB. */
  maxValueBytes?: number | string;
}

/**
 * Somewhere to keep bytes. A store only reads keys and swaps them one at a time, atomically. Leases,
 * tags, clears, expiry, timeouts and outages are built on that by the library.
 */
export interface CacheStore {
  /** Names the store in messages, such as `'redis'`. */
  readonly kind: string;
  readonly options?: StoreOptions;
  /** Called once by each app. It must do no I/O: that is for `connect`. */
  open(events: StoreEvents): StoreConnection;

  /**
   * For a store of independent servers. These are opened in place of the store itself.
   * @internal
   */
  readonly shards?: Shards;
  /**
   * Why `near` cannot be used with this store.
   * @internal
   */
  readonly refusesNear?: string;
}

/** @internal */
interface Shards {
  readonly openers: readonly CacheStore['open'][];
  /** The servers' names, which are the same in every process. */
  readonly names: readonly string[];
  /** The server that holds a key. */
  readonly indexOf: (key: string) => number;
}

export interface StoreEvents {
  /** Tells of a failure that belongs to no operation, such as a dropped socket. */
  failed(error: unknown): void;
  /**
   * Tells that the next answers may come from a server that has restarted, or from another.
   * @internal
   */
  interrupted?(): void;
}

/** One conditional write. */
export interface Swap {
  /** Up to 200 visible ASCII characters. */
  readonly key: string;
  /**
   * What the key must hold: bytes, or `null` for nothing. `undefined` is no condition. No two values
   * that the library writes share their first 16 bytes, so it is enough to compare those.
   */
  readonly expected: Buffer | null | undefined;
  /** `null` deletes. */
  readonly value: Buffer | null;
  /** Whole milliseconds, or `Infinity`. The store may drop the value sooner, or keep it longer. */
  readonly ttl: number;
}

/** Operations come in batches, several at a time. One that fails must reject. */
export interface StoreConnection {
  /** Called before the first operation, and again after failures until the store answers. */
  connect?(): Promise<void>;
  /** `undefined` for a key that holds nothing. */
  get(keys: readonly string[]): Promise<(Buffer | undefined)[]>;
  /** Applies each swap on its own, and says whether its condition held. */
  swap(swaps: readonly Swap[]): Promise<boolean[]>;
  /** The server's time in milliseconds since 1970. Without it, the clocks of the processes must agree. */
  now?(): Promise<number>;
  /**
   * The keys that begin with `prefix`, in pages, so that what a clear left can be deleted. Each page
   * must come within `timeout`, and may be empty.
   */
  scan?(prefix: string): AsyncIterable<string[]>;
  close?(): Promise<void>;

  /**
   * A sign of life, for a store where a read of `key` would not be one. If only writes fail, it gives why.
   * @internal
   */
  check?(key: string): Promise<Error | undefined>;
  /**
   * Whether the server may come back without its latest writes, and with what they had removed.
   * @internal
   */
  readonly canGoBack?: boolean;
  /**
   * Whether the write log knows only the writes of this process.
   * @internal
   */
  readonly keepsLogLocal?: boolean;
  /**
   * Set while the keys lie on several servers that fail apart.
   * @internal
   */
  readonly cluster?: Cluster;
  /**
   * Runs the exchanges, in order, on the write log under `key`, which ends in `#journal`. Without this
   * method, the log is kept by swaps.
   * @internal
   */
  journal?(key: string, exchanges: readonly LogExchange[]): Promise<LogReply[]>;
  /**
   * Runs the groups in order, each as one atomic step. It is used only while `runsGroups` is true.
   * @internal
   */
  run?(groups: readonly Group[]): Promise<GroupReply[]>;
  /**
   * Gives `true` for each of these swaps of an empty key that holds, and otherwise what the key has. Last
   * comes what `beside` has. It is one atomic step, and is used only while `runsGroups` is true.
   * @internal
   */
  setOrGet?(swaps: readonly Swap[], beside: string): Promise<(Buffer | true | undefined)[]>;
  /** @internal */
  readonly runsGroups?: boolean;
  /**
   * Voids names in one round trip: appends to their write log, and then deletes their version keys. If it
   * gives nothing, the steps are taken one by one.
   * @internal
   */
  logAndDelete?(voiding: Voiding): Promise<Voided | undefined>;
  /**
   * Reads the fact log under `key`, from a position on. Only a store that has this method can track rows.
   * @internal
   */
  readFacts?(key: string, writeLog: string, known: FactPosition | undefined): Promise<FactTail>;
  /** @internal */
  readonly broadcast?: Broadcast;
  /**
   * The most bytes of a value, after compression, that a shard has said it takes.
   * @internal
   */
  readonly largestValue?: number;
}

/**
 * Each shard is named by an ending that puts a key on it.
 * @internal
 */
export interface Cluster {
  shards(): string[];
  shardOf(key: string): string | undefined;
}

/**
 * One atomic step on a write log. It reads the last writes to the keys of `read`. Then, if `write` is
 * not empty, it logs a write to those keys under the next sequence number. Log keys are unsigned 32-bit
 * hashes.
 * @internal
 */
export interface LogExchange {
  readonly read: readonly number[];
  readonly write: readonly number[];
}

/**
 * A write log as it was before an exchange's write. `count` is its last sequence number.
 * @internal
 */
export interface LogReply {
  /** The log's id, which never repeats: a log that was lost starts again with another. */
  readonly journal: string;
  readonly count: number;
  /**
   * The sequence number of the last write to each key that was read. For a key that is not remembered,
   * it is the newest forgotten one, at first 0.
   */
  readonly stamps: readonly number[];
}

/**
 * Steps that need an order: an exchange with a write log, deletions, swaps, and a message.
 * @internal
 */
export interface Group {
  /** `id` is the one that the swaps' limits belong to. */
  readonly log?: LogExchange & { readonly key: string; readonly id?: string };
  readonly deletions?: readonly string[];
  readonly swaps: readonly GuardedSwap[];
  /**
   * A notice, which is published with the log's id and new sequence number, as JSON, between `head` and
   * `tail`.
   */
  readonly message?: { readonly channel: string; readonly head: string; readonly tail: string };
}

/**
 * An exchange with a write log, and then deletions. All its keys share a hash slot.
 * @internal
 */
export interface Voiding extends Required<Pick<Group, 'log' | 'deletions'>> {
  /** What the write adds to the fact log, on a store that has one. */
  readonly facts: { readonly key: string; readonly bytes: Buffer };
}

/**
 * How far a fact log has been read.
 * @internal
 */
export interface FactPosition {
  /** Changes whenever the fact log starts anew. */
  readonly epoch: string;
  readonly sequence: number;
  /** Tells the record there from another that a restarted server has given the same number. */
  readonly nonce: Buffer;
}

/**
 * Records of a fact log. They are all that follow `from`, unless `to` is not yet its `last`.
 * @internal
 */
export interface FactTail {
  /** The id of the write log whose sequence numbers these are. */
  readonly logId: string;
  readonly from: number;
  readonly to: FactPosition;
  readonly last: number;
  /** A record is empty if its facts are part of a later one. */
  readonly records: readonly Buffer[];
}

/**
 * A swap with further conditions.
 * @internal
 */
export interface GuardedSwap extends Swap {
  /** The last write to the log key `read[place]` must not be above its limit. */
  readonly limits?: readonly [place: number, limit: number][];
  /** These other keys must hold these bytes. */
  readonly beside?: readonly Held[];
  /** Deletes the key if any condition fails. */
  readonly orDelete?: boolean;
}

/**
 * A store that can lose writes gives its write log as it was.
 * @internal
 */
export type Voided = Pick<GroupReply, 'log'>;

/** @internal */
export interface Held {
  readonly key: string;
  readonly bytes: Buffer;
}

/** @internal */
export interface GroupReply {
  readonly log?: LogReply;
  readonly held: boolean[];
  /**
   * Why the store refused the group's values, as a full one does. Their keys are deleted, and the rest
   * is done.
   */
  readonly refusal?: Error;
}

/**
 * Messages between processes. They may be lost.
 * @internal
 */
export interface Broadcast {
  publish(channel: string, message: string): Promise<void>;
  /** Resolves once it listens. After `lost` the subscription is over, and the caller may renew it. */
  subscribe(channel: string, received: (message: string) => void, lost: () => void): Promise<void>;
  /** Gives up a link that seems dead: ends every subscription, through its `lost`. */
  reset(): void;
}
