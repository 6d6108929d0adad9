import type { EntryId } from '../keys/key.js';
import type { Link } from './remote/connection/link.js';
import type { Proofs } from './remote/remote-dependencies.js';
import type { SharedNames } from './remote/remote-names.js';

/** One server of a store, as far as dependencies are concerned. */
export interface Server {
  readonly link: Link;
  readonly proofs: Proofs;
  /** Made at the first call, since most apps have none. */
  names(): SharedNames;
}

/** Where the entries of a cache are kept, if not in memory. */
export interface Placement {
  readonly servers: readonly Server[];
  serverOf(id: EntryId): Server;
}
