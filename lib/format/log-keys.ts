/*
 * What a write log calls the things that can be written. An entry's log key is its id, and no id begins
 * with `~!`. These spellings are hashed into stored logs, and stored whole in dependencies.
 */
import type { EntryId } from '../keys/key.js';

export const CLEAR = '~!clear';
/** Written by every tag eviction. */
export const ANY_TAG = '~!tags';
const TAG = '~!tag:';

export const logKeyOfTag = (tag: string): string => TAG + tag;

export const tagOf = (logKey: EntryId): string | undefined =>
  typeof logKey === 'string' && logKey.startsWith(TAG) ? logKey.slice(TAG.length) : undefined;
