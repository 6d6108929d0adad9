import { quote } from '../../util/errors.js';
import { invalidFile } from './place.js';
import { expand } from './properties.js';
import type { Attribute, XmlTag } from './xml.js';

/** Of an old and a new name for one setting, the later in the file wins, as in Ehcache. */
export function attribute(tag: XmlTag, ...names: string[]): Attribute | undefined {
  return tag.attributes.filter(({ name }) => names.includes(name)).at(-1);
}

/** Shows the value as the file has it, since a filled-in property may be a secret. */
function invalidValue({ name, value, place }: Attribute, expected: string): Error {
  return invalidFile(place, `${name} must be ${expected}, not ${quote(value)}.`);
}

export function choice<const T extends string>(
  given: Attribute | undefined,
  choices: readonly T[],
): T | undefined {
  if (given === undefined) return undefined;
  const value = expand(given).toLowerCase();
  const chosen = choices.find((known) => known.toLowerCase() === value);
  if (chosen === undefined) throw invalidValue(given, choices.map(quote).join(' or '));
  return chosen;
}

export function isTrue(given: Attribute | undefined): boolean {
  return choice(given, ['true', 'false']) === 'true';
}

/** A count or a number of seconds. Zero and absence both mean no limit. */
export function limit(given: Attribute | undefined): number {
  if (given === undefined) return Infinity;
  const value = expand(given);
  if (/^\+?\d+$/.test(value)) return Number(value) || Infinity;
  throw invalidValue(given, 'a whole number in plain digits (0 for no limit)');
}

/** Bytes, with Ehcache's binary units, or a percentage of `pool`. Zero and absence mean no limit. */
export function byteLimit(given: Attribute | undefined, pool: number): number {
  if (given === undefined) return Infinity;
  const parts = /^(\d+) *(%|[kmgt]?b?)$/.exec(expand(given).toLowerCase());
  if (parts === null) throw invalidValue(given, 'a size such as "4096", "512k", "64m" or "2g"');
  const [amount, unit] = [Number(parts[1]), parts[2].charAt(0) || 'b'];
  if (amount === 0) return Infinity;
  if (unit !== '%') return amount * 1024 ** 'bkmgt'.indexOf(unit);
  if (pool === Infinity) {
    throw invalidValue(given, 'a size such as "64m" (a percentage needs a size on <ehcache>)');
  }
  if (amount > 100) throw invalidValue(given, 'at most 100%');
  return Math.max(1, Math.floor((pool * amount) / 100));
}
