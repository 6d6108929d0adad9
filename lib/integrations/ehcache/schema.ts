import { didYouMean } from '../../options/nearest.js';
import { quote } from '../../util/errors.js';
import { invalidFile } from './place.js';
import type { Attribute, XmlTag } from './xml.js';

/** The names that ehcache.xsd allows in an element: those that we read, and those that we do not. */
interface ElementShape {
  readonly attributes: readonly string[];
  readonly ignoredAttributes?: readonly string[];
  readonly children?: readonly string[];
  readonly ignoredChildren?: readonly string[];
}

const names = (list: string): string[] => list.trim().split(/\s+/);

const CACHE: ElementShape = {
  attributes: names(`
    name eternal timeToLiveSeconds timeToIdleSeconds memoryStoreEvictionPolicy
    maxEntriesLocalHeap maxElementsInMemory maxBytesLocalHeap
    maxEntriesLocalDisk maxElementsOnDisk maxBytesLocalDisk overflowToDisk diskPersistent`),
  ignoredAttributes: names(`
    cacheLoaderTimeoutMillis clearOnFlush copyOnRead copyOnWrite diskAccessStripes
    diskExpiryThreadIntervalSeconds diskSpoolBufferSizeMB logging maxBytesLocalOffHeap
    maxEntriesInCache maxMemoryOffHeap overflowToOffHeap statistics transactionalMode`),
  children: ['persistence'],
  ignoredChildren: names(`
    bootstrapCacheLoaderFactory cacheDecoratorFactory cacheEventListenerFactory
    cacheExceptionHandlerFactory cacheExtensionFactory cacheLoaderFactory cacheWriter copyStrategy
    elementValueComparator pinning searchable sizeOfPolicy terracotta`),
};

const SHAPES: Record<string, ElementShape> = {
  ehcache: {
    attributes: ['maxBytesLocalHeap', 'maxBytesLocalDisk'],
    ignoredAttributes: names(`
      defaultTransactionTimeoutInSeconds dynamicConfig maxBytesLocalOffHeap monitoring name
      updateCheck`),
    children: ['cache', 'defaultCache', 'diskStore'],
    ignoredChildren: names(`
      cacheManagerEventListenerFactory cacheManagerPeerListenerFactory
      cacheManagerPeerProviderFactory managementRESTService sizeOfPolicy terracottaConfig
      transactionManagerLookup`),
  },
  cache: CACHE,
  defaultCache: CACHE,
  diskStore: { attributes: ['path'] },
  persistence: { attributes: ['strategy'], ignoredAttributes: ['synchronousWrites'] },
};

/** These concern only Ehcache's own running, so nothing is lost with them. */
const HOUSEKEEPING = names('dynamicConfig monitoring name updateCheck');

/** To switch off what does not exist here asks for nothing. Copying does exist. */
function isMissed({ name, value }: Attribute): boolean {
  const isOff = /^\s*(false|off|0)\s*$/i.test(value) && !name.startsWith('copyOn');
  return !isOff && !HOUSEKEEPING.includes(name);
}

export function checkRoot(root: XmlTag): void {
  if (root.name === 'config' || root.namespace.includes('ehcache.org/v3')) {
    throw invalidFile(
      root.place,
      'this is an Ehcache 3 file, and only Ehcache 2 files are read. Declare its caches in "caches".',
    );
  }
  if (root.name !== 'ehcache') {
    const message = `the root element is ${quote(root.name)}, not "ehcache". Check the path.`;
    throw invalidFile(root.place, message);
  }
}

/** Refuses unknown names in `tag` and below. Gives the known ones that ask for what is not done here. */
export function checkNames(tag: XmlTag): string[] {
  const {
    attributes,
    ignoredAttributes = [],
    children = [],
    ignoredChildren = [],
  } = SHAPES[tag.name];
  const ignored: string[] = [];
  for (const given of tag.attributes) {
    const { name, place } = given;
    if (ignoredAttributes.includes(name)) {
      if (isMissed(given)) ignored.push(name);
    } else if (!attributes.includes(name)) {
      const hint = didYouMean(name, [...attributes, ...ignoredAttributes]);
      throw invalidFile(place, `<${tag.name}> has no attribute ${quote(name)}.${hint}`);
    }
  }
  const below = tag.children.flatMap((child) => {
    if (children.includes(child.name)) return checkNames(child);
    if (ignoredChildren.includes(child.name)) return isReplication(child) ? [] : `<${child.name}>`;
    const hint = didYouMean(child.name, [...children, ...ignoredChildren]) || ' Remove it.';
    throw invalidFile(child.place, `<${tag.name}> has no element ${quote(child.name)}.${hint}`);
  });
  return [...ignored, ...below];
}

/** Whether the element shares a cache between processes, by RMI, JGroups, JMS or Terracotta. */
export function isReplication({ name, attributes }: XmlTag): boolean {
  const has = (key: string, pattern: RegExp): boolean =>
    attributes.some((attribute) => attribute.name === key && pattern.test(attribute.value));
  if (name === 'terracotta') return !has('clustered', /false/i);
  if (name === 'persistence') return has('strategy', /distributed/i);
  if (name === 'cacheEventListenerFactory') return has('class', /replicat|\.distribution\./i);
  return name === 'terracottaConfig' || name.startsWith('cacheManagerPeer');
}

/** The child of that name, of which there may be one at most. */
export function onlyChild(parent: XmlTag, name: string): XmlTag | undefined {
  const found = parent.children.filter((child) => child.name === name);
  if (found.length < 2) return found[0];
  const message = `<${name}> is already given on line ${found[0].place.line}. Keep one.`;
  throw invalidFile(found[1].place, message);
}
