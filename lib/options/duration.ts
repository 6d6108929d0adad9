import { invalidOption, normalize, type Reader, refuseAmbiguous, toNumber } from './readers.js';

/** Milliseconds, or text such as `'30s'`, `'1h30m'`, `'7 days'` or `'PT10M'`. */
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

/** One amount with its unit, and what may lead on to the next. */
const TERM = /([\d.]+)\s*([a-z]+)(?:,?\s+(?:and\s+)?(?=[\d.]))?/gy;

/** ISO 8601, less years and months, which have no fixed length. As in Java, each part may have a sign. */
const ISO = new RegExp(
  '^p(?=.)(?:#w)?(?:#d)?(?:t(?=.)(?:#h)?(?:#m)?(?:#s)?)?$'.replaceAll(
    '#',
    '([-+]?\\d+(?:[.,]\\d+)?)',
  ),
);
const ISO_UNITS = ['w', 'd', 'h', 'm', 's'].map(unitOf);

function unitOf(name: string): number {
  return UNITS.find(([pattern]) => pattern.test(name))?.[1] ?? NaN;
}

function fromIso(text: string): number {
  const amounts: (string | undefined)[] | undefined = ISO.exec(text)?.slice(1);
  if (amounts === undefined) return NaN;
  return ISO_UNITS.reduce(
    (sum, unit, at) => sum + unit * Number(amounts[at]?.replace(',', '.') ?? 0),
    0,
  );
}

/** Units must get smaller from left to right. In '1m2d' and '1y6m', the "m" is meant as months. */
function fromTerms(text: string): number {
  let [sum, length, previous] = [0, 0, Infinity];
  for (const [term, amount, name] of text.matchAll(TERM)) {
    const unit = unitOf(name);
    if (!(unit < previous) || (name === 'm' && previous === unitOf('y'))) return NaN;
    sum += toNumber(amount) * unit;
    length += term.length;
    previous = unit;
  }
  return length > 0 && length === text.length ? sum : NaN;
}

function toMilliseconds(input: unknown): number {
  const value = normalize(input);
  const plain = toNumber(value);
  if (typeof value !== 'string' || !Number.isNaN(plain)) return plain;
  const text = value.replace(/^[-+]/, '');
  const size = text.startsWith('p') ? fromIso(text) : fromTerms(text);
  // Rounded to a microsecond, so that '1.1s' is 1100 and not 1100.0000000000002.
  return Math.round((value.startsWith('-') ? -size : size) * 1_000) / 1_000;
}

/** A duration that may be zero or less, as a computed `ttl` may. */
export const signedDuration: Reader<number> = (input, path) => {
  const milliseconds = toMilliseconds(input);
  if (!Number.isNaN(milliseconds)) return milliseconds;
  const hasMonths = typeof input === 'string' && /^\s*p[^t]*[ym]|\d\s*mo/i.test(input);
  throw invalidOption(
    path,
    'milliseconds, or text such as "30s", "1h30m", "7 days" or "PT10M"',
    input,
    hasMonths ? 'Months and calendar years have no fixed length: give days.' : '',
  );
};

export const duration: Reader<number> = (input, path) => {
  // '1.500s' has decimals, but nobody configures a part of a millisecond.
  if (typeof input === 'string') refuseAmbiguous(input.trim().replace(/ ?ms$/i, ''), input, path);
  const milliseconds = signedDuration(input, path);
  if (milliseconds > 0) return milliseconds;
  throw invalidOption(path, 'a duration above zero (Infinity for no limit)', input);
};

/** The warning for a lifetime with no unit and under a second, which was most likely meant as seconds. */
export function unitWarning(input: unknown, path: string): string | undefined {
  const amount = toNumber(input);
  if (!(amount > 0 && amount < 1_000)) return undefined;
  return `${path} is ${amount} milliseconds, since it has no unit. Write "${amount}s" for seconds, or "${amount}ms" if that is meant.`;
}
