import type { Server } from '../../backends/placement.js';
import type { Key } from '../../keys/key.js';
import type { CacheCore } from '../cache-core.js';
import type { ReadSet } from './read-set.js';

/** An entry that is about to be written. A put may not know its key yet. */
export interface Destination {
  readonly cache: CacheCore;
  readonly key?: Key;
  /** The names that it declares, as far as they are known. None if it has no `dependsOn`. */
  readonly names?: readonly string[];
}

const isDependent = ({ cache, names }: Destination): boolean =>
  cache.settings.track || names !== undefined;

/** Gives nothing if no entry can have dependencies. */
export function readSetFor(label: string, places: readonly Destination[]): ReadSet | undefined {
  if (!places.some(isDependent)) return undefined;
  const servers = new Set<Server>();
  let life = 0;
  for (const { cache, key } of places) {
    const { placement, settings } = cache;
    for (const server of (key && placement ? [placement.serverOf(key.id)] : placement?.servers) ??
      [])
      servers.add(server);
    life = Math.max(life, settings.ttl + settings.staleIfError);
    cache.noteDependents();
  }
  const isEager = places.some(({ cache }) => !cache.settings.transactionAware);
  const tracks = places.some(({ cache }) => cache.settings.track);
  return places[0].cache.dependencies.newReads({
    label,
    tracks,
    isEager,
    servers: [...servers],
    life,
  });
}
