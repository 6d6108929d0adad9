/*
 * Facts are what tracking by row is made of: a write announces some, a read depends on some, and the read is
 * void once they share one (tracking/row-rules.ts). Each is kept only as a 32-bit hash, so a collision costs a
 * miss and no more. The hashes and the layout below are stored, so they are kept for good.
 */
import { hash } from 'node:crypto';
import { hash32 } from '../keys/hash.js';
import { CLEAR, logKeyOfTag } from './log-keys.js';

/**
 * The number of tables, then three numbers for each: its name's hash, its signature, and eight times the number of its facts
 * plus the kinds of its writes. The facts follow, table by table, and last come the hashes of the names that count as a whole.
 */
export type Facts = Int32Array;

/** Bits for the kinds of write, which serve only to explain. With none, the kind is not known. */
export const WRITE_KINDS = { insert: 1, update: 2, delete: 4 };

export const startOfHashes = (facts: Facts): number => 1 + 3 * facts[0];

export function* tablesIn(
  facts: Facts,
): Generator<{ name: number; signature: number; kinds: number; hashes: Facts }> {
  for (let [at, from] = [1, startOfHashes(facts)]; at < startOfHashes(facts); at += 3)
    yield {
      name: facts[at],
      signature: facts[at + 1],
      kinds: facts[at + 2] & 7,
      hashes: facts.subarray(from, (from += facts[at + 2] >>> 3)),
    };
}

/** The facts about the rows of one table. */
export interface RowFacts {
  /** Stands for the table's columns and keys. Facts that were made under two signatures cannot be compared. */
  readonly signature: number;
  readonly hashes: ReadonlySet<number>;
  /** For a write. */
  readonly kinds?: number;
  /** For a read, why it depends on far more of the table than its own rows. */
  readonly whyWhole?: string;
}

/** The fact that a name is void as a whole. It is the name's key in the write log, which every release appends to. */
export const hashOfName = (name: string): number => hash32(logKeyOfTag(name)) | 0;

/** The fact that all names are void. */
export const ALL_VOID = hash32(CLEAR) | 0;

/** A key's value is hashed with MD5, which the feed's triggers can compute too. */
export const digestOf = (spelling: string): string => hash('md5', spelling).slice(0, 8);

/** `topic` is a column with a sign, such as `post_id+`. */
export function hashOfFact(table: string, topic: string, digest = ''): number {
  return hash32(`${table}\0${topic}${digest}`) | 0;
}

/** A table that has no `RowFacts` counts as a whole. */
export function factsOf(tables: ReadonlyMap<string, RowFacts | undefined>): Facts {
  const [head, hashes, whole]: number[][] = [[0], [], []];
  for (const [name, rows] of tables) {
    if (rows === undefined) whole.push(hashOfName(name));
    else
      head[0] =
        (head.push(hashOfName(name), rows.signature, 8 * rows.hashes.size + (rows.kinds ?? 0)) -
          1) /
        3;
    for (const each of rows?.hashes ?? []) hashes.push(each);
  }
  return Int32Array.from(head.concat(hashes, whole));
}

export function encodeFacts(facts: Facts): Buffer {
  const bytes = Buffer.allocUnsafe(facts.byteLength);
  facts.forEach((each, index) => bytes.writeInt32BE(each, 4 * index));
  return bytes;
}

/** Gives nothing for bytes that are no facts. */
export function decodeFacts(bytes: Buffer): Facts | undefined {
  const facts = new Int32Array(bytes.length >> 2);
  for (let index = 0; index < facts.length; index++) facts[index] = bytes.readInt32BE(4 * index);
  return bytes.length % 4 === 0 && facts[0] >= 0 && startOfHashes(facts) <= facts.length
    ? facts
    : undefined;
}
