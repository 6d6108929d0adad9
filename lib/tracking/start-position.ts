import type { Server } from '../backends/remote/server.js';
import type { LogCheckpoint } from '../backends/write-log.js';
import { forAll, type MaybePromise } from '../util/steps.js';
import type { LocalDependencies } from './local-dependencies.js';

/** Where the logs of writes to dependencies stood before a load or a transaction began. */
export class StartPosition {
  /** The position of this process's log. */
  readonly sequence: number;
  /** The position of each server's log of names. A server that has failed has none. */
  readonly positions = new Map<Server, LogCheckpoint | undefined>();
  /** Resolves once `positions` is complete. */
  readonly ready: MaybePromise<unknown>;

  constructor(local: LocalDependencies, servers: readonly Server[]) {
    this.sequence = local.sequence;
    this.ready = forAll(servers, async (server) =>
      this.positions.set(
        server,
        await server
          .names()
          .position()
          .catch(() => undefined),
      ),
    );
  }
}
