import { types } from 'node:util';
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { CachingError } from '../../errors.js';
import { type ClassRegistry, ValueCodec } from '../../values/index.js';
import type { Codec } from '../cache-store.js';
import type { StoreSettings } from '../store-options.js';
import { type Payload, unreadable } from './record.js';

/** `zlib` takes no higher limit on every Node version. */
const LARGEST_OUTPUT = 2 ** 32;

/** A store's codec, with its size limit and compression. */
export class Payloads {
  private readonly codec: Codec;

  constructor(
    private readonly settings: StoreSettings,
    classes: ClassRegistry,
  ) {
    this.codec = settings.codec ?? new ValueCodec(classes);
  }

  encode(value: unknown): Payload {
    const { maxValueBytes, compressAbove } = this.settings;
    const bytes = this.toBytes(value);
    if (bytes.length > maxValueBytes) {
      throw new CachingError(
        'UNSTORABLE_VALUE',
        `a value of ${bytes.length} bytes is over maxValueBytes (${maxValueBytes}).`,
      );
    }
    // The fastest level: this runs on the event loop.
    const smaller = bytes.length > compressAbove ? deflateRawSync(bytes, { level: 1 }) : bytes;
    return smaller.length < bytes.length
      ? { bytes: smaller, compressed: true }
      : { bytes, compressed: false };
  }

  decode({ bytes, compressed }: Payload): unknown {
    const { maxValueBytes, codec } = this.settings;
    try {
      if (compressed)
        return this.codec.decode(
          inflateRawSync(bytes, { maxOutputLength: Math.min(maxValueBytes, LARGEST_OUTPUT) }),
        );
      // Callers may share these bytes, and a user's codec may keep them.
      return this.codec.decode(codec ? Buffer.from(bytes) : bytes);
    } catch (error) {
      // A foreign message may quote the value.
      throw error instanceof CachingError ? error : unreadable('its value does not decode.', error);
    }
  }

  private toBytes(value: unknown): Buffer {
    if (this.settings.codec === undefined) return this.codec.encode(value) as Buffer;
    let cause: unknown;
    try {
      const bytes = this.codec.encode(value);
      if (types.isUint8Array(bytes)) return Buffer.from(bytes);
    } catch (error) {
      cause = error;
    }
    throw new CachingError(
      'UNSTORABLE_VALUE',
      "the store's codec did not turn a value into bytes.",
      { cause },
    );
  }
}
