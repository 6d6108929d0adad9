/*
 * Route parameters are text, so a write to '7' must remove 7, yet neither may answer for the other.
 * A key therefore has two possible places: one for when all its numbers are numbers, and its twin
 * for when any is text or a BigInt. A write covers both. Keys that share the second place, such as
 * (1, '2') and ('1', 2), are told apart by their variant, which is stored with the entry.
 */
import { CachingError } from '../util/errors.js';
import { argumentsOf } from './args-key.js';
import { digest } from './hash.js';
import { isNumeral, KeyText } from './key-text.js';
import { objectIdText } from './object-id.js';

/** An entry's place in a cache: a number or plain text as it is, anything else after a `~`. */
export type EntryId = string | number;

export interface Key {
  readonly id: EntryId;
  readonly variant: string;
  /** Whether the key holds a number in any form, and so has a twin. */
  readonly numeric: boolean;
}

/** Longer text is hashed: it would waste memory, and V8 hashes very long strings by length alone. */
const LONGEST_ID = 512;
const TILDE = 126;

/** Whether a value is its own id, with no variant. */
export function isPlainKey(value: unknown): value is EntryId {
  return typeof value === 'string'
    ? value.length <= LONGEST_ID && value.charCodeAt(0) !== TILDE
    : Number.isFinite(value);
}

/** A key that may hold sort orders which only their names in the call showed. It keeps its place, so any eviction of it works. */
export class SortedKey {
  constructor(
    readonly key: unknown,
    readonly shapes: readonly string[],
  ) {}
}

export function toKey(
  value: unknown,
  partition: string | undefined,
  sortShapes?: readonly string[],
): Key {
  if (value instanceof SortedKey) return toKey(value.key, partition, value.shapes);
  const args = argumentsOf(value);
  if (args?.length === 1) return toKey(args[0], partition, sortShapes);
  if (partition === undefined) {
    if (isPlainKey(value)) {
      return { id: value, variant: '', numeric: typeof value === 'number' || isNumeral(value) };
    }
    if (typeof value === 'bigint' && isPlainKey(String(value))) {
      return { id: String(value), variant: 'b', numeric: true };
    }
    const id = objectIdText(value);
    if (id !== undefined) return { id, variant: 'o', numeric: isNumeral(id) };
  }
  const writer = new KeyText(sortShapes);
  const text = shorten(inPartition(writer.writeKey(value), partition));
  const exact = isAll(writer.forms, 'n');
  const details = isAll(writer.details, '.') ? '' : `:${writer.details}`;
  return {
    id: (exact ? '~' : "~'") + text,
    variant: shorten((exact ? '' : writer.forms) + details),
    numeric: writer.forms !== '',
  };
}

/** The other place that a write to this key must empty. */
export function twinOf({ id, numeric }: Key): EntryId | undefined {
  if (!numeric) return undefined;
  if (typeof id === 'number') return String(id);
  if (id.charCodeAt(0) === TILDE) return id[1] === "'" ? `~${id.slice(2)}` : `~'${id.slice(1)}`;
  return String(Number(id)) === id ? Number(id) : undefined;
}

/** Checks a key that the user chose. A default key may be null; this one is then a mistake. */
export function requireKey(value: unknown): unknown {
  if (value !== null && value !== undefined) return value;
  throw new CachingError(
    'INVALID_KEY',
    `the key is ${String(value)}. Give it a fallback, or skip such calls with a condition.`,
  );
}

/** Checks a tag or a list of tags, and gives them as they are stored. */
export function toTags(value: unknown, partition: string | undefined): string[] {
  const tags = Array.from(Array.isArray(value) ? value : [value], (tag: unknown) => {
    const name = labelOf(tag, 'a tag');
    if (partition === undefined && isPlainKey(name)) return name;
    return `~${shorten(inPartition(new KeyText().write(name), partition))}`;
  });
  return [...new Set(tags)];
}

const LONGEST_NAME = 256;

/** Checks the name of a dependency, or a list of them. */
export function toNames(value: unknown): string[] {
  const names = Array.from(Array.isArray(value) ? value : [value], (name: unknown) => {
    const text = labelOf(name, 'a name');
    if (text.length <= LONGEST_NAME) return text;
    throw new CachingError(
      'INVALID_KEY',
      `a name has at most ${LONGEST_NAME} characters, not ${text.length}.`,
    );
  });
  return [...new Set(names)];
}

function labelOf(value: unknown, what: string): string {
  if (typeof value === 'string' || typeof value === 'bigint' || Number.isFinite(value))
    return String(value);
  const kind = value === null ? 'null' : typeof value;
  throw new CachingError('INVALID_KEY', `${what} must be text or a number, not ${kind}.`);
}

function isAll(text: string, character: string): boolean {
  for (let i = 0; i < text.length; i++) if (text[i] !== character) return false;
  return true;
}

function inPartition(text: string, partition: string | undefined): string {
  return partition === undefined ? text : `@${JSON.stringify(partition)}:${text}`;
}

function shorten(text: string): string {
  return text.length > LONGEST_ID ? `#${digest(text)}` : text;
}
