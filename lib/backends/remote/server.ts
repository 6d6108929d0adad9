/* One server of a store, with the backend that each cache of the app has on it. */
import { KeySpace } from '../../format/key-space.js';
import type { EntryId } from '../../keys/key.js';
import type { CacheStore } from '../../stores/cache-store.js';
import type { ClassRegistry } from '../../values/index.js';
import type { RemoteContext } from '../backend-context.js';
import type { Link } from './connection/link.js';
import { FactLog } from './fact-log.js';
import { OutageBackend } from './outage-backend.js';
import { Payloads } from './payload.js';
import { RemoteBackend } from './remote-backend.js';
import { readVersion } from './version-keys.js';

const NO_ENTRIES: RemoteContext['settings'] = {
  ttl: 0,
  idle: Infinity,
  loadWait: 0,
  staleIfError: 0,
  version: undefined,
};

/** Where the entries of a cache are kept, if not in memory. */
export interface Placement {
  readonly servers: readonly Server[];
  serverOf(id: EntryId): Server;
}

export class Server {
  /** By cache name. */
  private readonly backends = new Map<string, OutageBackend>();
  private ofNames?: OutageBackend;
  private ofFacts?: FactLog;

  constructor(
    readonly store: CacheStore,
    readonly link: Link,
    private readonly app: Pick<RemoteContext, 'clock' | 'report'> & {
      readonly classes: ClassRegistry;
    },
  ) {}

  open(payloads: Payloads, context: RemoteContext): OutageBackend {
    const backend = new OutageBackend(new RemoteBackend(this.link, payloads, context), context);
    this.backends.set(context.name, backend);
    return backend;
  }

  /** The backend whose tags are the names. It is made at the first call, since most apps have no names. */
  names(): OutageBackend {
    const { clock, report, classes } = this.app;
    return (this.ofNames ??= this.open(
      new Payloads({ ...this.link.settings, codec: undefined }, classes),
      {
        name: '',
        settings: NO_ENTRIES,
        clock,
        expectsDependencies: () => false,
        dropped: () => undefined,
        report,
      },
    ));
  }

  /** Whether it has every write that this process has made to a cache. */
  isCaughtUp(cache: string): boolean {
    return this.backends.get(cache)?.isCaughtUp ?? true;
  }

  /** There is none on a store that cannot track rows. */
  get facts(): FactLog | undefined {
    return this.link.connection.readFacts && (this.ofFacts ??= new FactLog(this.names()));
  }

  /** The present version of an entry, a tag or the clear of a cache, which this app need not have. */
  versionOf(cache: string, logKey: EntryId): Promise<number> {
    const { link } = this;
    return (
      this.backends.get(cache)?.versionOf(logKey) ??
      readVersion(link, new KeySpace(link.settings.prefix, cache), logKey)
    );
  }

  /** Call it once the caches have closed their backends. */
  async close(): Promise<void> {
    await this.ofNames?.close();
    await this.link.close();
  }
}
