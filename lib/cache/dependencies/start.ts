import type { Checkpoint } from '../../backends/backend.js';
import { local, nameSubject } from '../../backends/dependency.js';
import type { Dependents } from '../../backends/dependents.js';
import type { Server } from '../../backends/placement.js';
import type { JournalCheckpoint } from '../../backends/write-log.js';
import type { EntryId } from '../../keys/key.js';
import { forAll, type MaybePromise } from '../../util/steps.js';

/** Where the writes to dependencies stood before a load or a transaction began. */
export class Start implements Checkpoint {
  readonly version = '';
  readonly count: number;
  /** Of the names on each server. One that has failed has none. */
  readonly positions = new Map<Server, JournalCheckpoint | undefined>();
  /** Resolves once they are read. */
  readonly ready: MaybePromise<unknown>;

  constructor(
    private readonly dependents: Dependents,
    servers: readonly Server[],
  ) {
    this.count = dependents.count;
    this.ready = forAll(servers, async (server) =>
      this.positions.set(server, await server.names().position()),
    );
  }

  /** For names, as far as this process has invalidated them. */
  stands(names: readonly EntryId[]): boolean {
    return this.dependents.stand(
      names.map((name) => local('', nameSubject(String(name)))),
      this.count,
    );
  }
}
