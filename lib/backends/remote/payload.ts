import { types } from 'node:util';
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { type Payload, unreadable } from '../../format/record.js';
import type { Codec } from '../../stores/cache-store.js';
import { isWrapper, type StoreSettings } from '../../stores/store-options.js';
import { CachingError } from '../../util/errors.js';
import {
  type ClassRegistry,
  DEFLATED_FORM,
  UNKNOWN_CLASS,
  ValueCodec,
} from '../../values/index.js';

/** `zlib` takes no higher limit on every Node version. */
const LARGEST_OUTPUT = 2 ** 32;

/** A store's codec, with its size limit and compression. */
export class Payloads {
  private readonly builtIn: ValueCodec;
  private readonly custom: Codec | undefined;
  /** Whether the running `decode` has met an unknown class, whatever a wrapper has made of that. */
  private metUnknown = false;

  constructor(
    private readonly settings: StoreSettings,
    classes: ClassRegistry,
  ) {
    const { codec } = settings;
    this.builtIn = new ValueCodec(classes);
    this.custom = isWrapper(codec) ? codec(this.wrappable()) : codec;
  }

  encode(value: unknown): Payload {
    const bytes = this.custom ? encodeWith(this.custom, value) : this.builtIn.encode(value);
    this.checkSize(bytes);
    const deflated = isWrapper(this.settings.codec) ? undefined : this.deflate(bytes);
    return { bytes: deflated ?? bytes, compressed: deflated !== undefined };
  }

  decode({ bytes, compressed }: Payload): unknown {
    this.metUnknown = false;
    try {
      const plain = compressed ? this.inflate(bytes) : bytes;
      if (!this.custom) return this.decodeBuiltIn(plain);
      // Callers may share these bytes, and a user's codec may keep them.
      const value = this.custom.decode(compressed ? plain : Buffer.from(plain));
      return this.metUnknown ? UNKNOWN_CLASS : value;
    } catch (error) {
      if (this.metUnknown) return UNKNOWN_CLASS;
      // A foreign message may quote the value.
      throw error instanceof CachingError ? error : unreadable('its value does not decode.', error);
    }
  }

  /** The built-in codec as a wrapper gets it. It compresses, since encrypted bytes would not shrink. */
  private wrappable(): Codec {
    return {
      encode: (value) => {
        const bytes = this.builtIn.encode(value);
        this.checkSize(bytes);
        const deflated = this.deflate(bytes);
        return deflated ? Buffer.concat([Buffer.of(DEFLATED_FORM), deflated]) : bytes;
      },
      decode: ({ buffer, byteOffset, byteLength }) => {
        const value = this.decodeBuiltIn(Buffer.from(buffer, byteOffset, byteLength));
        if (value !== UNKNOWN_CLASS) return value;
        this.metUnknown = true;
        throw unreadable('a class is not known.');
      },
    };
  }

  private decodeBuiltIn(bytes: Buffer): unknown {
    return this.builtIn.decode(
      bytes[0] === DEFLATED_FORM ? this.inflate(bytes.subarray(1)) : bytes,
    );
  }

  private checkSize({ length }: Buffer): void {
    const { maxValueBytes } = this.settings;
    if (length <= maxValueBytes) return;
    throw new CachingError(
      'UNSTORABLE_VALUE',
      `a value of ${length} bytes is over maxValueBytes (${maxValueBytes}).`,
    );
  }

  /** Gives nothing where compression is not worth it. */
  private deflate(bytes: Buffer): Buffer | undefined {
    if (bytes.length <= this.settings.compressAbove) return undefined;
    // The fastest level: this runs on the event loop.
    const deflated = deflateRawSync(bytes, { level: 1 });
    return deflated.length < bytes.length ? deflated : undefined;
  }

  private inflate(bytes: Buffer): Buffer {
    const maxOutputLength = Math.min(this.settings.maxValueBytes, LARGEST_OUTPUT);
    return inflateRawSync(bytes, { maxOutputLength });
  }
}

function encodeWith(codec: Codec, value: unknown): Buffer {
  let cause: unknown;
  try {
    const bytes = codec.encode(value);
    if (types.isUint8Array(bytes)) return Buffer.from(bytes);
  } catch (error) {
    // The built-in codec's own refusal says how to mend the value.
    if (error instanceof CachingError) throw error;
    cause = error;
  }
  throw new CachingError('UNSTORABLE_VALUE', "the store's codec did not turn a value into bytes.", {
    cause,
  });
}
