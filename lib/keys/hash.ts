import { createHash } from 'node:crypto';

/** Stands in for long text. It hashes UTF-16, because UTF-8 would merge lone surrogates. */
export function digest(text: string): string {
  return createHash('sha256').update(text, 'utf16le').digest('base64url');
}

const OFFSET = 0x811c9dc5;
const PRIME = 0x01000193;
const ZERO = 48;

/** 32-bit FNV-1a, for uses where a collision costs no more than a miss. */
export function hash32(text: string): number {
  let hash = OFFSET;
  for (let i = 0; i < text.length; i++) hash = Math.imul(hash ^ text.charCodeAt(i), PRIME);
  return hash >>> 0;
}

/** That of its text. V8 would keep the text of a number in a cache, for long enough to grow old. */
export function hashOfId(id: string | number): number {
  const isDigits = typeof id === 'number' && id === (id | 0) && id >= 0;
  return isDigits ? hashDigits(id) >>> 0 : hash32(String(id));
}

function hashDigits(whole: number): number {
  const before = whole < 10 ? OFFSET : hashDigits((whole / 10) | 0);
  return Math.imul(before ^ (ZERO + (whole % 10)), PRIME);
}
