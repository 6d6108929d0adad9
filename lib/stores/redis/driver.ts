import { CachingError, messageOf } from '../../util/errors.js';

export type Argument = string | Buffer;

export interface Emitter {
  on(event: string | symbol, listener: (...args: never[]) => void): unknown;
  off(event: string | symbol, listener: (...args: never[]) => void): unknown;
}

/** A `'lazy'` client connects on first use. A `'closed'` one has not begun, or has given up. */
export type ClientState = 'lazy' | 'connecting' | 'ready' | 'closed';

/** What the store needs of a client, whichever package it comes from. */
export interface Driver {
  readonly client: Emitter;
  readonly errorEvents: readonly string[];
  /** One of these comes before any reply from a server that has restarted or taken over. */
  readonly changeEvents: readonly string[];
  /**
   * The client's own key prefix. `send` does not apply it, so that one rule serves keys, patterns and
   * channels.
   */
  readonly keyPrefix: string;
  readonly cluster: boolean;
  /** Whether the client would send a plain read to a replica. */
  readonly readsReplicas: boolean;
  state(): ClientState;
  connect(): Promise<unknown>;
  /** Strings in the reply are Buffers. On a cluster, `key` chooses the master. */
  send(command: string, args: Argument[], key?: string): Promise<unknown>;
  /** Every master that is connected. A single server is its own. */
  masters(): Promise<ServerDriver[]>;
  /** Closes the client without waiting for the server, and never throws. */
  destroy(): void;
}

export interface ClusterDriver extends Driver {
  /** The addresses of the masters, connected or not. */
  owners(): string[];
  ownerOf(slot: number): string | undefined;
  /** A client of that master alone, which follows no redirection and tries nothing again. */
  masterOf(slot: number): ServerDriver | undefined;
  /** Whether a command for the slot would go out now, and not wait in an offline queue. */
  reaches(slot: number): boolean;
  /** Has the client read the slots again. A dead or silent master sends no MOVED that would. It may read keys under `prefix`. */
  followFailover(prefix: string): Promise<void>;
}

export const isCluster = (driver: Driver): driver is ClusterDriver => driver.cluster;

/** A client of one server. */
export interface ServerDriver extends Driver {
  /** Another client of that server, not yet connected, which will not reconnect. */
  duplicate(): ServerDriver;
  subscribe(channel: string, received: (message: string) => void): Promise<unknown>;
}

export function ignore(): void {}

export function unavailable(message: string): CachingError {
  return new CachingError('STORE_UNAVAILABLE', message);
}

/** Keeps no cause: clients attach the URL or the command's arguments, with passwords and values. */
export function redacted(error: unknown): CachingError {
  return unavailable(
    messageOf(error)
      .replace(/,? with args beginning with.*/s, '')
      .replace(/\w+:\/\/\S+/g, '(an address)'),
  );
}

/** Whether the server refused with this code, such as `NOSCRIPT`. */
export function isReply(error: unknown, code: string): boolean {
  // Before Redis 7, a refusal inside a script comes after its line, and after the script's name if the script let it through.
  return messageOf(error)
    .replace(/^(?:ERR Error running script .*?)?@user_script: \d+: -/, '')
    .startsWith(code);
}
