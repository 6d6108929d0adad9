import { digest, hash32 } from '../keys/hash.js';
import { isNumeral } from '../keys/key-text.js';
import type { EntryId } from '../keys/key.js';

/** Memcached takes 250 bytes, and a client may add a prefix of its own. */
const LONGEST_KEY = 200;
const LONGEST_NAME = 64;
/** Names are the tags of a cache that has no name. The braces put its keys in one slot of a Redis cluster. */
const NAMELESS = '{names}';

// Braces would pin a key to one shard of a Redis cluster.
const UNSAFE_IN_ID = /^'|[^!-$&-z|~]/g;
const UNSAFE_IN_NAME = /[^\w.-]/g;

function escape(text: string, unsafe: RegExp): string {
  return text.replace(unsafe, (character) => {
    const code = character.charCodeAt(0);
    return code < 256
      ? `%${code.toString(16).padStart(2, '0')}`
      : `%u${code.toString(16).padStart(4, '0')}`;
  });
}

/** The keys of one cache in a store. They are visible ASCII, and no two names or ids share one. */
export class KeySpace {
  /** `prefix:cache`. */
  readonly name: string;
  /** Labels this cache's records, since one prefix may extend another. */
  readonly signature: number;
  readonly clear: string;
  readonly writeLog: string;
  /** Only the names have one. */
  readonly factLog: string;
  /** The key that is there while a sweep is wanted. `sweeper` is the lock of the process that sweeps. */
  readonly sweep: string;
  readonly sweeper: string;
  readonly entries: string;
  readonly tags: string;

  constructor(prefix: string, cache: string) {
    const escaped = escape(cache, UNSAFE_IN_NAME) || NAMELESS;
    this.name = `${prefix}:${escaped.length > LONGEST_NAME ? `%%${digest(cache)}` : escaped}`;
    this.signature = hash32(this.name);
    this.clear = `${this.name}#clear`;
    this.writeLog = `${this.name}#journal`;
    this.factLog = `${this.name}#facts`;
    this.sweep = `${this.name}#sweep`;
    this.sweeper = `${this.name}#sweeper`;
    this.entries = `${this.name}:`;
    this.tags = `${this.name}#tag:`;
  }

  entry(id: EntryId): string {
    if (typeof id === 'number') return this.entries + String(id);
    return within(this.entries, isNumeral(id) ? `'${id}` : escape(id, UNSAFE_IN_ID));
  }

  tag(tag: string): string {
    return within(this.tags, escape(tag, UNSAFE_IN_ID));
  }
}

function within(space: string, text: string): string {
  return space + (space.length + text.length > LONGEST_KEY ? `%%${digest(text)}` : text);
}

/** The keys that must lie on a shard of a cluster: its sign of life, and the write log of its writes. */
export function shardKeys(prefix: string, shard: string): Record<'probe' | 'writes', string> {
  return { probe: `${prefix}:#probe${shard}`, writes: `${prefix}:#writes${shard}` };
}
