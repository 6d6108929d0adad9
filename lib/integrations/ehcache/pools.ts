import { attribute, byteLimit } from './attributes.js';
import { invalidFile } from './place.js';
import type { XmlTag } from './xml.js';

/**
 * The byte limit of each cache in one tier. In Ehcache, caches with no size of their own compete for
 * what is left of the pool on `<ehcache>`. Here limits are per cache, so they get equal parts of it.
 */
export function byteLimits(
  root: XmlTag,
  caches: readonly XmlTag[],
  name: string,
): Map<XmlTag, number> {
  const given = attribute(root, name);
  const pool = byteLimit(given, Infinity);
  const limits = new Map(caches.map((tag) => [tag, byteLimit(attribute(tag, name), pool)]));
  if (given === undefined || pool === Infinity) return limits;

  const unsized = caches.filter((tag) => limits.get(tag) === Infinity);
  let left = pool;
  for (const [tag, bytes] of limits) if (tag.name === 'cache' && bytes !== Infinity) left -= bytes;
  // A default cache that nothing may ever use is no reason to refuse a pool that is all given out.
  if (left < unsized.filter((tag) => tag.name === 'cache').length) {
    const message = `the caches need more than the ${name} of <ehcache>. Raise it, or lower theirs.`;
    throw invalidFile(given.place, message);
  }
  for (const tag of unsized) limits.set(tag, Math.max(1, Math.floor(left / unsized.length)));
  return limits;
}
