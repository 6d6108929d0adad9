import { compare, equal } from '../comparison.js';
import type { Fail } from '../failure.js';
import { print } from '../text.js';
import type { Numeric } from '../values.js';
import type { Methods } from './table.js';

export const OBJECT_METHODS: Methods<unknown> = {
  'toString/0': (value, _, fail) => print(value, fail),
  'equals/1': (value, [other], fail) => equal(value, other, fail),
  'compareTo/1': compareTo,
};

export const NUMBER_METHODS: Methods<Numeric> = {
  'intValue/0': (value) => Number(whole(value)),
  'longValue/0': whole,
  'floatValue/0': (value) => Number(value),
  'doubleValue/0': (value) => Number(value),
  'isNaN/0': (value) => Number.isNaN(value),
  'isInfinite/0': (value) => value === Infinity || value === -Infinity,
};

export const BOOLEAN_METHODS: Methods<boolean> = {
  'booleanValue/0': (value) => value,
};

export const DATE_METHODS: Methods<Date> = {
  'before/1': (date, args, fail) => compareTo(date, args, fail) < 0,
  'after/1': (date, args, fail) => compareTo(date, args, fail) > 0,
  'isBefore/1': (date, args, fail) => compareTo(date, args, fail) < 0,
  'isAfter/1': (date, args, fail) => compareTo(date, args, fail) > 0,
  'toEpochMilli/0': (date) => date.getTime(),
};

function compareTo(value: unknown, [other]: unknown[], fail: Fail): number {
  return other === null ? fail('cannot compare with null') : compare(value, other, fail);
}

function whole(value: Numeric): Numeric {
  return typeof value === 'bigint' ? value : Math.trunc(value) || 0;
}
