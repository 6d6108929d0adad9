import { fileURLToPath } from 'node:url';
import { Logger } from '@nestjs/common';
import type { CacheOptions } from '../../cache/cache-options.js';
import type { CachingModuleOptions } from '../../nest/module-options.js';
import { flag, invalidOption, readOptions } from '../../options/readers.js';
import type { CacheStore } from '../../stores/cache-store.js';
import { diskStore, privateDiskStore } from '../../stores/disk/disk-store.js';
import { quote } from '../../util/errors.js';
import { attribute, choice, isTrue, limit } from './attributes.js';
import { diskFolder, diskUse, folderOf } from './disk.js';
import { invalidFile } from './place.js';
import { byteLimits } from './pools.js';
import { expand } from './properties.js';
import { readText } from './read-text.js';
import { checkNames, checkRoot, isReplication, onlyChild } from './schema.js';
import { parseXml, type XmlTag } from './xml.js';

/** Reads an Ehcache 2 file as options for `CachingModule.forRoot()`. */
export function fromEhcacheXml(
  path: string | URL,
  options?: {
    /** `false` keeps every cache in memory alone, as a synchronous method needs. Default: `true`. */
    overflow?: boolean | string;
  },
): CachingModuleOptions {
  const file = toFile(path);
  const { overflow = true } = readOptions({ overflow: flag }, options, "fromEhcacheXml's options");
  const warn = (message: string): void => new Logger('Caching').warn(`${quote(file)}: ${message}`);
  const root = parseXml(file, readText(file));
  checkRoot(root);
  const ignored = new Set(checkNames(root));
  const named = namedCaches(root);
  const fallback = onlyChild(root, 'defaultCache');
  const disk = onlyChild(root, 'diskStore');
  const all = [...named.values(), ...(fallback ? [fallback] : [])];
  const overflowing = all.filter((tag) => diskUse(tag) !== 'none' && overflow);
  const heapBytes = byteLimits(root, all, 'maxBytesLocalHeap');
  const diskBytes = byteLimits(root, overflowing, 'maxBytesLocalDisk');
  const folder = overflowing.length > 0 ? diskFolder(disk, warn) : '';

  const toStore = (tag: XmlTag, name?: string): CacheStore | false => {
    const maxEntries = limit(attribute(tag, 'maxEntriesLocalDisk', 'maxElementsOnDisk'));
    const maxBytes = diskBytes.get(tag);
    if (maxBytes === undefined) return false;
    return diskUse(tag) === 'persistent'
      ? diskStore({ path: folderOf(disk, name), maxEntries, maxBytes, persistent: true })
      : privateDiskStore(folder, { maxEntries, maxBytes });
  };
  // Every option is explicit, because a <cache> inherits nothing from <defaultCache>.
  const toOptions = (tag: XmlTag, name?: string): CacheOptions => ({
    ttl: lifetime(tag, 'timeToLiveSeconds'),
    idle: lifetime(tag, 'timeToIdleSeconds'),
    maxEntries: limit(attribute(tag, 'maxEntriesLocalHeap', 'maxElementsInMemory')),
    maxBytes: heapBytes.get(tag),
    policy: policy(tag),
    store: toStore(tag, name),
    near: diskBytes.has(tag),
  });
  const result = {
    ...(fallback && { defaults: toOptions(fallback) }),
    caches: Object.fromEntries(Array.from(named, ([name, tag]) => [name, toOptions(tag, name)])),
  };

  if (ignored.size > 0) warn(`ignored, as they have no meaning here: ${[...ignored].join(', ')}.`);
  const replicated = replicatedParts(root, named, fallback);
  if (replicated.length > 0) {
    warn(
      `replication is not carried over (${replicated.join(', ')}). These caches are ` +
        'no longer shared, so an eviction reaches no other machine. Give them a store such as redisStore().',
    );
  }
  return result;
}

function toFile(path: unknown): string {
  if (typeof path === 'string' && path !== '') {
    return path.startsWith('file://') ? fileURLToPath(path) : path;
  }
  if ((Object(path) as URL).protocol === 'file:') return fileURLToPath((path as URL).href);
  throw invalidOption('The argument of fromEhcacheXml()', 'a path or a file URL', path);
}

function namedCaches(root: XmlTag): Map<string, XmlTag> {
  const caches = new Map<string, XmlTag>();
  for (const tag of root.children.filter(({ name }) => name === 'cache')) {
    const given = attribute(tag, 'name');
    const name = given === undefined ? '' : expand(given);
    if (name === '') throw invalidFile(tag.place, '<cache> has no name. Add name="…".');
    const first = caches.get(name);
    if (first !== undefined) {
      const message = `the cache ${quote(name)} is already declared on line ${first.place.line}. Rename or remove one.`;
      throw invalidFile(tag.place, message);
    }
    caches.set(name, tag);
  }
  return caches;
}

function lifetime(cache: XmlTag, name: string): number {
  const seconds = limit(attribute(cache, name));
  return isTrue(attribute(cache, 'eternal')) ? Infinity : seconds * 1_000;
}

function policy(cache: XmlTag): string {
  const given = attribute(cache, 'memoryStoreEvictionPolicy');
  const name = choice(given, ['LRU', 'LFU', 'FIFO', 'CLOCK']) ?? 'LRU';
  // CLOCK is an approximation of LRU.
  return name === 'CLOCK' ? 'lru' : name.toLowerCase();
}

function replicatedParts(
  root: XmlTag,
  named: Map<string, XmlTag>,
  fallback: XmlTag | undefined,
): string[] {
  const parts = [...named]
    .filter(([, tag]) => tag.children.some(isReplication))
    .map(([name]) => quote(name));
  if (fallback?.children.some(isReplication)) parts.push('<defaultCache>');
  const peers = root.children.filter(isReplication).map(({ name }) => `<${name}>`);
  return [...parts, ...new Set(peers)];
}
