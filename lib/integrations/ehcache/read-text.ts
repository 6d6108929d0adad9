import { closeSync, openSync, readSync } from 'node:fs';
import { TextDecoder } from 'node:util';
import { messageOf, quote } from '../../util/errors.js';
import { invalidFile, placeAfter } from './place.js';

const MAX_BYTES = 1024 * 1024;

/** How a file begins, in hex: a byte-order mark, or a wide "<" or blank. The first match wins. */
const SIGNATURES: readonly [RegExp, string][] = [
  [/^(fffe0000|0000feff|..000000|000000..)/, 'UTF-32'],
  [/^efbbbf/, 'UTF-8'],
  [/^(fffe|..00)/, 'UTF-16LE'],
  [/^(feff|00..)/, 'UTF-16BE'],
];

/** TextDecoder takes these names to mean windows-1252, which Java does not. */
const LATIN_1 = /^(iso[-_]?8859[-_]?1|latin-?1|l1)$/i;
const ASCII = /^(us-)?ascii$/i;

/** A comment, a tag (captured), or the text between them. No encoding hides these marks in a character. */
const PARTS = /<!--[^]*?(?:-->|$)|(<(?:"[^"]*"|'[^']*'|[^<>"']+)*)|[^<]+/g;

/** The text of an XML file, in the encoding that it marks or declares, unless it is plainly UTF-8. */
export function readText(file: string): string {
  const bytes = readBytes(file);
  const encoding = encodingOf(bytes);
  const text = LATIN_1.test(encoding)
    ? bytes.toString('latin1')
    : decode(bytes, supported(file, encoding), true);
  const isWide = encoding.startsWith('UTF-16');
  // Editors save as UTF-8 and leave the declaration. Other text hardly ever forms its longer sequences.
  const utf8 = isWide ? undefined : decode(bytes, 'UTF-8', true);
  if (utf8 !== undefined && (text === undefined || /[\u0800-\uffff]/.test(utf8))) return utf8;
  if (text !== undefined) return text;

  const markup = isWide ? bytes : withoutProse(bytes);
  const rest = decode(markup, encoding, true);
  if (rest !== undefined) return rest;
  throw invalidFile(
    placeAfter(file, readablePart(markup, encoding)),
    `the bytes here are not valid ${quote(encoding)}. Save the file in that encoding, or name ` +
      'its real one in the first line, as in <?xml version="1.0" encoding="GBK"?>.',
  );
}

function supported(file: string, encoding: string): string {
  try {
    return new TextDecoder(encoding).encoding;
  } catch (cause) {
    const message = `the encoding ${quote(encoding)} is not supported. Save and declare the file as UTF-8.`;
    throw invalidFile(placeAfter(file, ''), message, cause);
  }
}

/** Blanks what is not ASCII outside the tags. Nothing there is read, so its encoding does not matter. */
function withoutProse(bytes: Buffer): Buffer {
  const blanked = bytes
    .toString('latin1')
    .replace(PARTS, (part, tag?: string) => tag ?? part.replace(/[\x80-\xff]/g, ' '));
  return Buffer.from(blanked, 'latin1');
}

/** Counts what it reads, since a pipe or a device reports no size. */
function readBytes(file: string): Buffer {
  const buffer = Buffer.alloc(MAX_BYTES + 1);
  let size = 0;
  let descriptor: number | undefined;
  try {
    descriptor = openSync(file, 'r');
    for (let read = -1; read !== 0 && size < buffer.length; size += read) {
      read = readSync(descriptor, buffer, size, buffer.length - size, null);
    }
  } catch (cause) {
    const fix = 'A relative path starts at the working directory.';
    throw invalidFile(file, `the file cannot be read (${messageOf(cause)}). ${fix}`, cause);
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
  if (size <= MAX_BYTES) return buffer.subarray(0, size);
  throw invalidFile(file, 'the file is larger than 1 MiB. Check that it is the ehcache.xml.');
}

function encodingOf(bytes: Buffer): string {
  const start = bytes.toString('hex', 0, 4);
  const marked = SIGNATURES.find(([signature]) => signature.test(start));
  if (marked !== undefined) return marked[1];
  const declaration = /^\s*<\?xml\s[^>]*?encoding\s*=\s*["']([^"'>]*)["']/;
  const declared = declaration.exec(bytes.toString('latin1'))?.[1].trim() ?? 'UTF-8';
  // A declaration that could be read byte by byte is not in UTF-16, whatever it says.
  return /^utf-?16/i.test(declared) || ASCII.test(declared) ? 'UTF-8' : declared;
}

function decode(bytes: Buffer, encoding: string, whole: boolean): string | undefined {
  const decoder = new TextDecoder(encoding, { fatal: true });
  try {
    // Unless it streams, some versions of Node read windows-1252 as Latin-1.
    return decoder.decode(bytes, { stream: true }) + (whole ? decoder.decode() : '');
  } catch {
    return undefined;
  }
}

/** The text before the first bad byte, by bisection: the decoder does not say where it failed. */
function readablePart(bytes: Buffer, encoding: string): string {
  let [good, bad, text] = [0, bytes.length + 1, ''];
  while (bad - good > 1) {
    const middle = (good + bad) >> 1;
    const part = decode(bytes.subarray(0, middle), encoding, false);
    if (part === undefined) bad = middle;
    else [good, text] = [middle, part];
  }
  return text;
}
