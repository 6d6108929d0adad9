/*
 * Facts are what tracking by row is made of: a write announces some, a read depends on some, and the read is
 * void once they share one (tracking/row-rules.ts). Each is kept only as a 32-bit hash, so a collision costs a
 * miss and no more. The hashes and their layout are in docs/format.md, and are kept for good.
 */
import { hash } from 'node:crypto';
import { hash32 } from '../keys/hash.js';
import { CLEAR, logKeyOfTag } from './log-keys.js';

/** The number of tables, then the hash and the signature of each, then the hashes of facts. */
export type Facts = Int32Array;

/** The facts about the rows of one table. */
export interface RowFacts {
  /** Stands for the table's columns and keys. Facts that were made under two signatures cannot be compared. */
  readonly signature: number;
  readonly hashes: ReadonlySet<number>;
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
  const [head, hashes]: number[][] = [[0], []];
  for (const [name, rows] of tables) {
    if (rows === undefined) hashes.push(hashOfName(name));
    else head[0] = (head.push(hashOfName(name), rows.signature) - 1) / 2;
    for (const each of rows?.hashes ?? []) hashes.push(each);
  }
  return Int32Array.from(head.concat(hashes));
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
  return bytes.length % 4 === 0 && facts[0] >= 0 && 2 * facts[0] < facts.length ? facts : undefined;
}
