import { createHash } from 'node:crypto';
import { tmpdir } from 'node:os';
import { resolve } from 'node:path';
import { attribute, choice, isTrue } from './attributes.js';
import { invalidFile } from './place.js';
import { expandPath } from './properties.js';
import { onlyChild } from './schema.js';
import type { Tag } from './xml.js';

const STRATEGIES = ['none', 'localTempSwap', 'localRestartable', 'distributed'] as const;

export function diskUse(cache: Tag): 'none' | 'temporary' | 'persistent' {
  const overflows = isTrue(attribute(cache, 'overflowToDisk'));
  const persists = isTrue(attribute(cache, 'diskPersistent'));
  const persistence = onlyChild(cache, 'persistence');
  const strategy = persistence && choice(attribute(persistence, 'strategy'), STRATEGIES);
  if (persistence !== undefined && strategy === undefined) {
    throw invalidFile(
      persistence.place,
      '<persistence> needs a strategy, such as "localTempSwap".',
    );
  }
  if (persistence !== undefined && strategy === 'none' && (overflows || persists)) {
    const message = 'the strategy "none" contradicts overflowToDisk or diskPersistent. Keep one.';
    throw invalidFile(persistence.place, message);
  }
  if (persists || strategy === 'localRestartable') return 'persistent';
  return overflows || strategy === 'localTempSwap' ? 'temporary' : 'none';
}

/** The folder of the cache with that name, or of the default cache. */
export function folderOf(diskStore: Tag | undefined, name: string | undefined): string {
  const path = diskStore && attribute(diskStore, 'path');
  // Files written on Windows use backslashes, and a slash separates on every system.
  const base =
    (path && expandPath({ ...path, value: path.value.replaceAll('\\', '/') })) || tmpdir();
  return resolve(base, `ehcache-${name === undefined ? 'default' : safeName(name)}`);
}

/** The hash keeps apart names that differ only in case, or in what a folder's name cannot hold. */
function safeName(name: string): string {
  const hash = createHash('sha256').update(name).digest('hex').slice(0, 16);
  return `${name.replace(/[^\w-]+/g, '_').slice(0, 48)}-${hash}`;
}
