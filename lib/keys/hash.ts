import { createHash } from 'node:crypto';

/** Stands in for long text. It hashes UTF-16, because UTF-8 would merge lone surrogates. */
export function digest(text: string): string {
  return createHash('sha256').update(text, 'utf16le').digest('base64url');
}

/** 32-bit FNV-1a, for uses where a collision costs no more than a miss. */
export function hash32(text: string): number {
  let hash = 0x811c9dc5;
  for (let i = 0; i < text.length; i++) hash = Math.imul(hash ^ text.charCodeAt(i), 0x01000193);
  return hash >>> 0;
}
