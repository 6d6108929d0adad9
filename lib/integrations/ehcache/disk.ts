import { createHash } from 'node:crypto';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { quote } from '../../util/errors.js';
import { attribute, choice, isTrue } from './attributes.js';
import { invalidFile } from './place.js';
import { expandPath } from './properties.js';
import { onlyChild } from './schema.js';
import type { XmlTag } from './xml.js';

const STRATEGIES = ['none', 'localTempSwap', 'localRestartable', 'distributed'] as const;

export function diskUse(cache: XmlTag): 'none' | 'temporary' | 'persistent' {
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

/** The folder that `<diskStore>` names. */
export function diskFolder(
  diskStore: XmlTag | undefined,
  warn?: (message: string) => void,
): string {
  const given = diskStore && attribute(diskStore, 'path');
  if (given === undefined) return tmpdir();
  // Files written on Windows use backslashes, and a slash separates on every system.
  const path = expandPath({ ...given, value: given.value.replaceAll('\\', '/') });
  const isForWindows = /^[a-z]:/i.test(path) || given.value.trim().startsWith('\\\\');
  if (!isForWindows || process.platform === 'win32') return resolve(path || tmpdir());
  // Named after the working directory too, so that two apps with this path do not meet there.
  const substitute = join(tmpdir(), `ehcache-${hashOf(resolve(path))}`);
  warn?.(
    `the <diskStore> path ${quote(given.value)} is for Windows, so ${quote(substitute)} is used. ` +
      'Name a folder of this system, or "java.io.tmpdir".',
  );
  return substitute;
}

/** Where the persistent cache with that name lives, or the default cache. */
export function folderOf(diskStore: XmlTag | undefined, name: string | undefined): string {
  return join(diskFolder(diskStore), `ehcache-${name === undefined ? 'default' : safeName(name)}`);
}

/** The hash keeps apart names that differ only in case, or in what a folder's name cannot hold. */
function safeName(name: string): string {
  return `${name.replace(/[^\w-]+/g, '_').slice(0, 48)}-${hashOf(name)}`;
}

function hashOf(text: string): string {
  return createHash('sha256').update(text).digest('hex').slice(0, 16);
}
