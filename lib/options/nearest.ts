import { distance } from 'fastest-levenshtein';
import { quote } from '../util/errors.js';

/** What a prefix costs, in edits: "max" finds "maxEntries", yet a one-letter slip is nearer. */
const PREFIX = 1.5;

/** ` Did you mean "x"?` for the candidate nearest to `word`, or nothing if there is none. */
export function didYouMean(word: string, candidates: Iterable<string>): string {
  const typed = word.slice(0, 200).toLowerCase();
  let nearest: string | undefined;
  let least = Infinity;
  for (const candidate of candidates) {
    const known = candidate.toLowerCase();
    const edits = Math.min(distance(typed, known), known.startsWith(typed) ? PREFIX : Infinity);
    if (edits < least) [nearest, least] = [candidate, edits];
  }
  return nearest === undefined ? '' : ` Did you mean ${quote(nearest)}?`;
}
