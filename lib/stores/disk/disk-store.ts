import { resolve } from 'node:path';
import { byteSize, count, flag, readOptions, text } from '../../options/readers.js';
import type { CacheStore, StoreOptions } from '../cache-store.js';
import { STORE_READERS } from '../store-options.js';
import { DiskConnection } from './disk-connection.js';
import { PrivateFolder } from './private-folder.js';
import type { Limits } from './table.js';

export interface DiskStoreOptions extends StoreOptions {
  /** A folder on a local disk. It is made if it is missing, and may hold other files. */
  path: string;
  /** The most entries of all the store's caches together. Default: no limit. */
  maxEntries?: number | string;
  /** The most bytes of keys and records, such as `'1GB'`. The file is larger, by its indexes and free pages. Default: no limit. */
  maxBytes?: number | string;
  /** Whether entries outlive the process. Default: `false`. */
  persistent?: boolean | string;
}

const READERS = {
  ...STORE_READERS,
  path: text,
  maxEntries: count,
  maxBytes: byteSize,
  persistent: flag,
};

/** Keeps entries in a file, through `lmdb`. With `near: true`, the hot ones stay in memory too. */
export function diskStore(options: DiskStoreOptions): CacheStore {
  const where = "diskStore's options";
  const {
    path,
    maxEntries = Infinity,
    maxBytes = Infinity,
    persistent = false,
    ...shared
  } = readOptions(READERS, options, where);
  const settings = { path: resolve(text(path, `${where}.path`)), maxEntries, maxBytes, persistent };
  return { kind: 'disk', options: shared, open: (events) => new DiskConnection(settings, events) };
}

/**
 * A disk store that each app has to itself, in a folder under `parent` that goes when the app does.
 * @internal
 */
export function privateDiskStore(parent: string, limits: Limits): CacheStore {
  return {
    kind: 'disk',
    open(events) {
      const own = new PrivateFolder(parent);
      return new DiskConnection({ ...limits, path: own.path, persistent: false, own }, events);
    },
  };
}
