import type { BackendContext } from '../backends/backend-context.js';
import type { Backend } from '../backends/backend.js';
import type { Placement } from '../backends/placement.js';
import type { StoreHealth } from '../backends/stores.js';
import type { Clock } from '../options/clock.js';
import type { Unfinished } from '../util/unfinished.js';
import type { Copier } from '../values/index.js';
import type { Background } from './background.js';
import type { CacheSettings } from './cache-options.js';
import type { Dependencies } from './dependencies/dependencies.js';
import type { Monitor } from './monitor.js';
import type { Refresher } from './refresher.js';

/** What a cache is made of. Its views in transactions share all but the backend. */
export interface CoreParts {
  readonly name: string;
  readonly settings: CacheSettings;
  readonly backend: Backend;
  readonly context: BackendContext;
  /** None in memory. */
  readonly placement: Placement | undefined;
  readonly dependencies: Dependencies;
  readonly monitor: Monitor;
  readonly clock: Clock;
  readonly copier: Copier;
  readonly refresher: Refresher;
  readonly background: Background;
  readonly health: () => StoreHealth;
  /** The app's calls that have yet to make their writes. */
  readonly writers: Unfinished;
}
