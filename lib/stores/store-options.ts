import { duration } from '../options/duration.js';
import {
  byteSize,
  implementing,
  invalidOption,
  orOff,
  type Reader,
  readOptions,
} from '../options/readers.js';
import type { CacheStore, Codec, StoreOptions } from './cache-store.js';

export interface StoreSettings {
  readonly prefix: string;
  readonly timeout: number;
  readonly codec?: StoreOptions['codec'];
  readonly compressAbove: number;
  readonly maxValueBytes: number;
}

const prefix: Reader<string> = (input, path) => {
  if (typeof input === 'string' && /^[!-~]{1,64}$/.test(input.trim())) return input.trim();
  throw invalidOption(path, '1 to 64 visible ASCII characters', input);
};

const readCodec = implementing<Codec>(
  ['encode', 'decode'],
  'an object with encode() and decode(), or a function that returns one',
);

/** A class with static methods is a codec, and no wrapper. */
export function isWrapper(codec: unknown): codec is (builtIn: Codec) => Codec {
  return typeof codec === 'function' && !('encode' in codec);
}

const codec: Reader<NonNullable<StoreOptions['codec']>> = (input, path) =>
  isWrapper(input) ? (builtIn) => readCodec(input(builtIn), path) : readCodec(input, path);

export const STORE_READERS = {
  prefix,
  timeout: duration,
  codec,
  compressAbove: orOff(
    (input, path) => (String(input) === '0' ? 0 : byteSize(input, path)),
    Infinity,
  ),
  maxValueBytes: byteSize,
} satisfies Record<keyof StoreOptions, unknown>;

export function readStoreOptions(input: unknown, path: string): StoreSettings {
  return {
    prefix: 'caching',
    timeout: 500,
    compressAbove: 16_384,
    maxValueBytes: 16 * 2 ** 20,
    ...readOptions(STORE_READERS, input, path),
  };
}

export const readStore: Reader<CacheStore> = (input, path) => {
  const { kind, open, options } = Object(input) as Record<string, unknown>;
  if (typeof kind !== 'string' || typeof open !== 'function') {
    throw invalidOption(
      path,
      'a store, such as redisStore(client) or cacheManagerStore(cache)',
      input,
    );
  }
  readStoreOptions(options, `${path}.options`);
  return input as CacheStore;
};
