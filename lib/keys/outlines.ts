import { NONE } from '../util/none.js';
import { areSame } from '../values/layouts.js';
import { withoutSerial } from './library-values.js';

/** What the keys of objects with the same property names have in common. */
export interface Outline {
  readonly given: readonly string[];
  readonly sorted: readonly string[];
  /** The text before each value, in the sorted order. */
  readonly labels: readonly string[];
  /** Of the quoted names together. */
  readonly length: number;
  /** Whether any name has a serial number, which its label leaves out. */
  readonly hasSerials: boolean;
}

/** Names may be users' data, so few and short ones are kept. */
const MAX_OUTLINES = 1_024;
const MAX_ALIKE = 4;
const LONGEST_KEPT = 1_024;

/** By their last name. */
const known = new Map<string | undefined, Outline[]>();

export function outlineOf(given: readonly string[]): Outline {
  const last = given.length === 0 ? undefined : given[given.length - 1];
  const alike = known.get(last) ?? NONE;
  for (const outline of alike) if (areSame(outline.given, given)) return outline;

  const sorted = given.toSorted();
  const quoted = sorted.map((name) => JSON.stringify(withoutSerial(name)));
  const outline = {
    given,
    sorted,
    // `join` gives text in one piece, which is faster to copy from.
    labels: quoted.map((name, index) => [index === 0 ? '{' : ',', name, ':'].join('')),
    length: quoted.reduce((sum, name) => sum + name.length, 0),
    hasSerials: sorted.some((name) => withoutSerial(name) !== name),
  };
  if (outline.length <= LONGEST_KEPT && !outline.hasSerials) {
    if (known.size >= MAX_OUTLINES) known.clear();
    known.set(last, [outline, ...alike.slice(0, MAX_ALIKE - 1)]);
  }
  return outline;
}
