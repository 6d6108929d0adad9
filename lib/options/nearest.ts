import { distance } from 'fastest-levenshtein';
import { quote } from '../errors.js';

/** ` Did you mean "x"?` for the candidate nearest to `word`, or nothing if there is none. */
export function didYouMean(word: string, candidates: Iterable<string>): string {
  const typed = word.slice(0, 200).toLowerCase();
  let nearest: string | undefined;
  let least = Infinity;
  for (const candidate of candidates) {
    const known = candidate.toLowerCase();
    // "max" is far from "maxEntries" by edits alone.
    const edits = distance(typed, known) / (known.startsWith(typed) ? 4 : 1);
    if (edits < least) [nearest, least] = [candidate, edits];
  }
  return nearest === undefined ? '' : ` Did you mean ${quote(nearest)}?`;
}
