const KEPT_BYTES = 65_536;
/** Up to this length, a loop is faster than a call into Node. */
const SHORT = 40;
const BILLION = 1e9;
const NEEDS_CARE = /[^ !#-[\]-~]/;
const [QUOTE, BACKSLASH, SPACE, ZERO, LAST_ASCII] = [34, 92, 32, 48, 127];

/** Collects bytes in a buffer that it uses again. For short text, that is several times faster than joining strings. */
export class ByteWriter {
  private bytes = Buffer.allocUnsafeSlow(KEPT_BYTES);
  length = 0;

  byte(value: number): this {
    this.reserve(1)[this.length++] = value;
    return this;
  }

  uint32(value: number): this {
    putUint32(this.reserve(4), this.length, value);
    this.length += 4;
    return this;
  }

  double(value: number): this {
    this.length = this.reserve(8).writeDoubleBE(value, this.length);
    return this;
  }

  raw(source: Uint8Array, length = source.length): this {
    const bytes = this.reserve(length);
    if (length === source.length) bytes.set(source, this.length);
    else for (let i = 0; i < length; i++) bytes[this.length + i] = source[i];
    this.length += length;
    return this;
  }

  /** Writes text as UTF-8. */
  text(text: string): this {
    if (!this.ascii(text, false))
      this.length += this.reserve(Buffer.byteLength(text)).write(text, this.length);
    return this;
  }

  /** Writes a value as `JSON.stringify` would. */
  json(value: string | number | boolean | null): this {
    if (typeof value === 'string') {
      if (this.byte(QUOTE).ascii(value, true)) return this.byte(QUOTE);
      this.length--;
    } else if (Number.isSafeInteger(value) && (value as number) >= 0)
      return this.digits(value as number);
    return this.text(typeof value === 'boolean' ? String(value) : JSON.stringify(value));
  }

  /** A whole number that is not negative, in at least `least` digits. */
  digits(value: number, least = 1): this {
    // The number is split into parts that fit in 32 bits, which divide several times faster.
    if (value >= BILLION) {
      const low = value % BILLION;
      return this.digits((value - low) / BILLION).digits(low, 9);
    }
    let count = 1;
    for (let power = 10; power <= value || count < least; power *= 10) count++;
    const bytes = this.reserve(count);
    this.length += count;
    for (let at = this.length - 1, left = value | 0; count-- > 0; at--) {
      const rest = (left / 10) | 0;
      bytes[at] = ZERO + (left - rest * 10);
      left = rest;
    }
    return this;
  }

  /** Leaves room for a length, and gives the place for `endSection`. */
  beginSection(): number {
    return this.uint32(0).length;
  }

  endSection(start: number): void {
    putUint32(this.bytes, start - 4, this.length - start);
  }

  /** Copies what was written to `target`, or else to a new buffer, and starts again. */
  take(target: Buffer = Buffer.allocUnsafe(this.length), at = 0): Buffer {
    this.bytes.copy(target, at, 0, this.length);
    if (this.bytes.length > KEPT_BYTES) this.bytes = Buffer.allocUnsafeSlow(KEPT_BYTES);
    this.length = 0;
    return target;
  }

  /** Writes nothing, and says so, unless the text is ASCII that needs no escaping. */
  private ascii(text: string, inJson: boolean): boolean {
    const { length } = text;
    const bytes = this.reserve(length);
    if (length > SHORT) {
      if (NEEDS_CARE.test(text)) return false;
      this.length += bytes.write(text, this.length, 'latin1');
      return true;
    }
    let at = this.length;
    for (let i = 0; i < length; i++) {
      const code = text.charCodeAt(i);
      if (code > LAST_ASCII || (inJson && (code < SPACE || code === QUOTE || code === BACKSLASH)))
        return false;
      bytes[at++] = code;
    }
    this.length = at;
    return true;
  }

  private reserve(length: number): Buffer {
    if (this.length + length > this.bytes.length) {
      const larger = Buffer.allocUnsafeSlow(Math.max(2 * this.bytes.length, this.length + length));
      this.bytes.copy(larger, 0, 0, this.length);
      this.bytes = larger;
    }
    return this.bytes;
  }
}

function putUint32(bytes: Buffer, at: number, value: number): void {
  bytes[at] = value >>> 24;
  bytes[at + 1] = value >>> 16;
  bytes[at + 2] = value >>> 8;
  bytes[at + 3] = value;
}

let shared: ByteWriter | undefined;

/** The one writer, emptied. Take its bytes before any other code runs. */
export function startWriting(): ByteWriter {
  shared ??= new ByteWriter();
  shared.length = 0;
  return shared;
}
