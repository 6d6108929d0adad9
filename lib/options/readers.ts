import { CachingError, quote } from '../util/errors.js';
import { didYouMean } from './nearest.js';

/** Checks one option and gives its value. `path` names the option in the error. */
export type Reader<T> = (input: unknown, path: string) => T;

export type Read<R> = { [K in keyof R]?: R[K] extends Reader<infer T> ? T : never };

export function invalidOption(
  path: string,
  expected: string,
  input: unknown,
  advice = '',
): CachingError {
  const message = `${path} must be ${expected}, not ${show(input)}. ${advice}`;
  return new CachingError('INVALID_OPTION', message.trimEnd());
}

function show(input: unknown): string {
  // A misplaced connection string may hold a password.
  if (typeof input === 'string') return /:\/\/|@/.test(input) ? 'an address' : quote(input);
  if (typeof input === 'function') return 'a function';
  if (Array.isArray(input)) return 'a list';
  return typeof input === 'object' && input !== null ? 'an object' : String(input);
}

/** Environment variables arrive as text, in any case and with stray spaces. */
export function normalize(input: unknown): unknown {
  return typeof input === 'string' ? input.trim().toLowerCase() : input;
}

export function toNumber(input: unknown): number {
  const value = normalize(input);
  if (typeof value !== 'string') return typeof value === 'number' ? value : NaN;
  if (value === 'infinity') return Infinity;
  return /^-?(\d+(\.\d+)?|\.\d+)(e\+?\d+)?$/.test(value) ? Number(value) : NaN;
}

const ON = new Set<unknown>([true, 'true', 'yes', 'on']);
const OFF = new Set<unknown>([false, 'false', 'no', 'off']);

export const flag: Reader<boolean> = (input, path) => {
  const value = normalize(input);
  if (ON.has(value) || value === '1') return true;
  if (OFF.has(value) || value === '0') return false;
  throw invalidOption(path, 'true or false', input);
};

/** A thousand in some countries, and a fraction in others. */
const AMBIGUOUS = /^[1-9]\d{0,2}[.,]\d{3}$/;
const GROUPED = /^[1-9]\d{0,2}([.,_'’\s])\d{3}(\1\d{3})*$/;

/** Throws if `digits`, which are part of `input`, can be read in two ways. */
export function refuseAmbiguous(digits: unknown, input: unknown, path: string): void {
  if (typeof digits !== 'string' || !AMBIGUOUS.test(digits)) return;
  const [whole, mark, rest] = digits.split(/([.,])/);
  const advice = `That is ambiguous: "${mark}" may separate thousands (${whole}${rest}) or decimals (${Number(`${whole}.${rest}`)}).`;
  throw invalidOption(path, 'written without a thousands separator', input, advice);
}

function toAmount(digits: unknown, input: unknown, path: string): number {
  refuseAmbiguous(digits, input, path);
  const isGrouped = typeof digits === 'string' && GROUPED.test(digits);
  return toNumber(isGrouped ? digits.replace(/\D/g, '') : digits);
}

function isCount(value: number): boolean {
  return value > 0 && (Number.isInteger(value) || value === Infinity);
}

export const count: Reader<number> = (input, path) => {
  const value = toAmount(normalize(input), input, path);
  if (isCount(value)) return value;
  throw invalidOption(path, 'a whole number above zero, or Infinity', input);
};

/** Bytes, or text such as `'64MB'`. Units are powers of 1,024, as in Spring and Ehcache. */
export const byteSize: Reader<number> = (input, path) => {
  const given = normalize(input);
  const parts =
    typeof given === 'string' ? /^(.*\d)\s*(?:([kmgt])i?b?|b|bytes?)$/.exec(given) : null;
  const amount = toAmount(parts?.[1] ?? given, input, path);
  const value = parts?.[2] ? Math.floor(amount * 1024 ** ('kmgt'.indexOf(parts[2]) + 1)) : amount;
  if (isCount(value)) return value;
  throw invalidOption(path, 'a number of bytes above zero, or a size such as "64MB"', input);
};

export const fraction: Reader<number> = (input, path) => {
  const value = toNumber(input);
  if (value >= 0 && value <= 1) return value;
  throw invalidOption(path, 'a fraction from 0 to 1', input);
};

export const text: Reader<string> = (input, path) => {
  if (typeof input === 'string' && input.trim() !== '') return input;
  throw invalidOption(path, 'text that is not empty', input);
};

export const record: Reader<Record<string, unknown>> = (input, path) => {
  if (Object.prototype.toString.call(input) === '[object Object]') {
    return input as Record<string, unknown>;
  }
  throw invalidOption(path, 'an object', input);
};

export function callable<F>(input: unknown, path: string): F {
  if (typeof input === 'function') return input as F;
  throw invalidOption(path, 'a function', input);
}

export function oneOf<const T extends string>(choices: readonly T[]): Reader<T> {
  return (input, path) => {
    const choice = choices.find((known) => known === normalize(input));
    if (choice === undefined) throw invalidOption(path, choices.map(quote).join(' or '), input);
    return choice;
  };
}

export function listOf<T>(item: Reader<T>): Reader<T[]> {
  return (input, path) => {
    if (!Array.isArray(input)) throw invalidOption(path, 'a list', input);
    return Array.from(input, (element, index) => item(element, `${path}[${index}]`));
  };
}

/** Reads an object that has the given methods. */
export function implementing<T>(methods: readonly string[], expected: string): Reader<T> {
  return (input, path) => {
    const members = Object(input) as Record<string, unknown>;
    if (methods.every((name) => typeof members[name] === 'function')) return input as T;
    throw invalidOption(path, expected, input);
  };
}

/** Lets `false` switch off an inherited option. */
export function orOff<T, Off>(reader: Reader<T>, off: Off): Reader<T | Off> {
  return (input, path) => (OFF.has(normalize(input)) ? off : reader(input, path));
}

/**
 * Reads an object of options. Those that are `undefined` are left out, and unknown ones refused.
 * `foreign` has the advice for names from other libraries, where the nearest name would mislead.
 */
export function readOptions<R extends Record<string, Reader<unknown>>>(
  readers: R,
  input: unknown,
  path: string,
  foreign?: ReadonlyMap<string, string>,
): Read<R> {
  const options: Record<string, unknown> = {};
  for (const [name, value] of Object.entries(input === undefined ? {} : record(input, path))) {
    if (!Object.hasOwn(readers, name)) {
      const advice = foreign?.get(name);
      const hint = advice ? ` ${advice}` : didYouMean(name, Object.keys(readers));
      throw new CachingError('INVALID_OPTION', `${path} has no option ${quote(name)}.${hint}`);
    }
    if (value !== undefined) options[name] = readers[name](value, `${path}.${name}`);
  }
  return options as Read<R>;
}
