/* One copy of a driver, as one app follows it. An adapter patches the driver through this, and reports to its connections. */
import { createRequire } from 'node:module';
import { join } from 'node:path';
import type { ChangeSink, Follower } from '../../tracking/change-source.js';
import { followedByApp } from '../../tracking/followed.js';
import { definerOf, Patches } from '../../util/intercept.js';
import type { DialectName } from '../dialects/dialect.js';
import { Databases } from './databases.js';
import {
  type ConnectionAdapter,
  FollowedConnection,
  isOwnStatement,
} from './followed-connection.js';
import { Pools } from './pools.js';

export interface DriverKind {
  /** The function that users call, such as `pgChanges`. */
  readonly source: string;
  readonly dialect: DialectName;
  /** The file of any copy that exports the class of connections. Its first group is the package's folder. */
  readonly file: RegExp;
  /** The method through which every statement goes. */
  readonly method: string;
}

export class FollowedDriver implements Follower {
  readonly patches = new Patches();
  readonly pools: Pools;
  private readonly databases: Databases;
  private readonly connections = new WeakMap<object, FollowedConnection>();
  private readonly copies: Set<unknown>;

  constructor(
    private readonly kind: DriverKind,
    prototype: object,
    private readonly sink: ChangeSink,
  ) {
    this.databases = new Databases(kind.dialect, sink);
    this.pools = new Pools(sink);
    this.copies = followedByApp(sink).add(prototype);
  }

  find(connection: object): FollowedConnection | undefined {
    return this.connections.get(connection);
  }

  /** Begins to follow a connection, or follows it anew. */
  add(adapter: ConnectionAdapter): FollowedConnection {
    const connection = new FollowedConnection(adapter, this.databases, this.pools);
    this.find(adapter.connection)?.retire();
    this.connections.set(adapter.connection, connection);
    return connection;
  }

  released(connection: object): void {
    this.pools.released(connection);
    this.find(connection)?.release();
  }

  /** A second copy of the driver may be loaded and never used, so only a statement through it is worth a warning. */
  start(): Promise<void> {
    const { kind, sink } = this;
    const { cache } = createRequire(join(process.cwd(), 'index.js'));
    for (const file of Object.keys(cache)) {
      const folder = kind.file.exec(file.replaceAll('\\', '/'))?.[1];
      const copy =
        folder === undefined
          ? undefined
          : definerOf(
              (Object(cache[file]?.exports) as { prototype?: unknown }).prototype,
              kind.method,
            );
      if (copy === undefined || this.copies.has(copy)) continue;
      this.copies.add(copy);
      const advice = `Add ${kind.source}() for the module in ${folder} too, or install only one copy.`;
      this.patches.add(copy, kind.method, (proceed, args) => {
        if (isOwnStatement()) return proceed(...args);
        sink.warn(
          `The app queries through a second copy of the driver, whose writes void nothing. ${advice}`,
        );
        sink
          .reader()
          ?.readUnfollowed(
            `it queries through a copy of the driver that "changes" does not list. ${advice}`,
          );
        return proceed(...args);
      });
    }
    return Promise.resolve();
  }

  async stop(): Promise<void> {
    await this.databases.stop();
    this.patches.undo();
  }

  aliasesOf(name: string): string[] {
    return this.databases.aliasesOf(name);
  }
}
