import type { EntryId } from '../keys/key.js';
import type { Link } from './remote/connection/link.js';
import type { RemoteDependencies } from './remote/remote-dependencies.js';
import type { RemoteNames } from './remote/remote-names.js';

/** One server of a store, as far as dependencies are concerned. */
export interface Server {
  readonly link: Link;
  readonly remoteDependencies: RemoteDependencies;
  /** Made at the first call, since most apps have none. */
  names(): RemoteNames;
}

/** Where the entries of a cache are kept, if not in memory. */
export interface Placement {
  readonly servers: readonly Server[];
  serverOf(id: EntryId): Server;
}
