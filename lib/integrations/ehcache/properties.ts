import { homedir, tmpdir } from 'node:os';
import { sep } from 'node:path';
import { quote } from '../../util/errors.js';
import { invalidFile, type Place } from './place.js';
import type { Attribute } from './xml.js';

const BUILT_IN = new Map<string, () => string>([
  ['java.io.tmpdir', tmpdir],
  ['user.home', homedir],
  ['user.dir', () => process.cwd()],
  ['file.separator', () => sep],
]);

const PLACEHOLDER = /\$\{([^${}]+)\}/g;
const PLACEHOLDER_OR_TOKEN =
  /\$\{([^${}]+)\}|java\.io\.tmpdir|user\.home|user\.dir|ehcache\.disk\.store\.dir/g;

/** The attribute's value, trimmed, with each `${property}` filled in. */
export function expand({ value, place }: Attribute): string {
  return value.replace(PLACEHOLDER, (_, name: string) => property(name, place)).trim();
}

/** As `expand`, and with the properties that a disk path may name without braces. */
export function expandPath({ value, place }: Attribute): string {
  return value
    .replace(PLACEHOLDER_OR_TOKEN, (token, name?: string) => property(name ?? token, place))
    .trim();
}

/** Environment variables stand in for Java's system properties. */
function property(name: string, place: Place): string {
  const variable = name.replace(/\W/g, '_').toUpperCase();
  const value = [BUILT_IN.get(name)?.(), process.env[name], process.env[variable]].find(
    (candidate) => typeof candidate === 'string' && candidate !== '',
  );
  if (value !== undefined) return value;
  const message = `the property ${quote(name)} has no value. Set the environment variable ${quote(variable)}.`;
  throw invalidFile(place, message);
}
