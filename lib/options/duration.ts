import { invalidOption, normalize, type Reader, toNumber } from './readers.js';

/** Milliseconds, or text such as `'30s'`, `'1.5h'` or `'7 days'`. */
export type Duration = number | string;

/** The longest delay that `setTimeout` honours. A longer one fires at once. */
export const MAX_TIMER = 2 ** 31 - 1;

const UNITS: readonly [RegExp, number][] = [
  [/^(ms|msecs?|millis|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, 1_000],
  [/^(m|mins?|minutes?)$/, 60_000],
  [/^(h|hrs?|hours?)$/, 3_600_000],
  [/^(d|days?)$/, 86_400_000],
  [/^(w|weeks?)$/, 7 * 86_400_000],
  [/^(y|years?)$/, 365 * 86_400_000],
];

function toMilliseconds(input: unknown): number {
  const value = normalize(input);
  const parts = typeof value === 'string' ? /^(-?[\d.]+) *([a-z]+)$/.exec(value) : null;
  if (parts === null) return toNumber(value);
  const unit = UNITS.find(([name]) => name.test(parts[2]))?.[1] ?? NaN;
  // Rounded to a microsecond, so that '1.1s' is 1100 and not 1100.0000000000002.
  return Math.round(toNumber(parts[1]) * unit * 1_000) / 1_000;
}

/** A duration that may be zero or less, as a computed `ttl` may. */
export const signedDuration: Reader<number> = (input, path) => {
  const milliseconds = toMilliseconds(input);
  if (!Number.isNaN(milliseconds)) return milliseconds;
  throw invalidOption(path, 'milliseconds, or text such as "30s", "1.5h" or "7 days"', input);
};

export const duration: Reader<number> = (input, path) => {
  const milliseconds = signedDuration(input, path);
  if (milliseconds > 0) return milliseconds;
  throw invalidOption(path, 'a duration above zero (Infinity for no limit)', input);
};
