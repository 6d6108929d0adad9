import type { Checkpoint } from '../../backends/backend.js';
import { local, logKeyOfName } from '../../backends/dependency.js';
import type { Dependents } from '../../backends/dependents.js';
import type { Server } from '../../backends/placement.js';
import type { LogCheckpoint } from '../../backends/write-log.js';
import type { EntryId } from '../../keys/key.js';
import { forAll, type MaybePromise } from '../../util/steps.js';

/** Where the writes to dependencies stood before a load or a transaction began. */
export class Start implements Checkpoint {
  readonly fingerprint = '';
  readonly count: number;
  /** Of the names on each server. One that has failed has none. */
  readonly positions = new Map<Server, LogCheckpoint | undefined>();
  /** Resolves once they are read. */
  readonly ready: MaybePromise<unknown>;

  constructor(
    private readonly dependents: Dependents,
    servers: readonly Server[],
  ) {
    this.count = dependents.sequence;
    this.ready = forAll(servers, async (server) =>
      this.positions.set(server, await server.names().position()),
    );
  }

  /** For names, as far as this process has invalidated them. */
  isUnchanged(names: readonly EntryId[]): boolean {
    return this.dependents.isUnchangedSince(
      names.map((name) => local('', logKeyOfName(String(name)))),
      this.count,
    );
  }
}
