import { compare, equal } from './comparison.js';
import type { Fail } from './failure.js';
import { MAX_GROWTH } from './limits.js';
import { matchesWhole } from './pattern.js';
import { repeat, requireText, toText } from './text.js';
import { isList, isNumeric, kindOf, toBoolean, type Numeric } from './values.js';

type Unary = (operand: unknown, fail: Fail) => unknown;
type Binary = (left: unknown, right: unknown, fail: Fail) => unknown;

export const UNARY: Record<string, Unary> = {
  '!': (operand, fail) => !toBoolean(operand, fail),
  '+': (operand, fail) => (isNumeric(operand) ? operand : refuse('+', fail, operand)),
  '-': (operand, fail) =>
    isNumeric(operand) ? unsignedZero(-operand) : refuse('-', fail, operand),
};

const sum = arithmetic(
  '+',
  (a, b) => a + b,
  (a, b) => a + b,
);
const difference = arithmetic(
  '-',
  (a, b) => a - b,
  (a, b) => a - b,
);
const product = arithmetic(
  '*',
  (a, b) => a * b,
  (a, b) => a * b,
);
const quotient = arithmetic(
  '/',
  (a, b) => a / b,
  (a, b) => a / b,
);
const remainder = arithmetic(
  '%',
  (a, b) => a % b,
  (a, b) => a % b,
);

/** Every operator that evaluates both of its sides. */
export const BINARY: Record<string, Binary> = {
  '+': add,
  '-': subtract,
  '*': multiply,
  '/': dividing(quotient),
  '%': dividing(remainder),
  '^': arithmetic('^', (a, b) => a ** b, bigPower),
  '==': (left, right, fail) => equal(left, right, fail),
  '!=': (left, right, fail) => !equal(left, right, fail),
  '<': (left, right, fail) => compare(left, right, fail) < 0,
  '<=': (left, right, fail) => compare(left, right, fail) <= 0,
  '>': (left, right, fail) => compare(left, right, fail) > 0,
  '>=': (left, right, fail) => compare(left, right, fail) >= 0,
  between,
  matches,
};

function add(left: unknown, right: unknown, fail: Fail): unknown {
  if (typeof left === 'string') return left + toText(right, fail);
  if (typeof right === 'string') return toText(left, fail) + right;
  return sum(left, right, fail);
}

function subtract(left: unknown, right: unknown, fail: Fail): unknown {
  // Spring steps back through the alphabet: 'c' - 2 is 'a'.
  if (typeof left === 'string' && left.length === 1 && Number.isInteger(right)) {
    return String.fromCharCode(left.charCodeAt(0) - (right as number));
  }
  return difference(left, right, fail);
}

function multiply(left: unknown, right: unknown, fail: Fail): unknown {
  if (typeof left === 'string' && Number.isInteger(right))
    return repeat(left, right as number, fail);
  return product(left, right, fail);
}

function dividing(divide: Binary): Binary {
  return (left, right, fail) =>
    isWhole(left) && (right === 0 || right === 0n)
      ? fail('divides by zero')
      : divide(left, right, fail);
}

function bigPower(base: bigint, exponent: bigint, fail: Fail): Numeric {
  if (exponent < 0n) return Number(base) ** Number(exponent);
  const bits = base.toString(2).length * Number(exponent);
  return bits > MAX_GROWTH ? fail(`raises a number past ${MAX_GROWTH} bits`) : base ** exponent;
}

function between(value: unknown, bounds: unknown, fail: Fail): boolean {
  if (!isList(bounds) || bounds.length !== 2) {
    return fail('needs a list of two bounds after "between"', 'Write "between {1, 10}".');
  }
  return compare(value, bounds[0], fail) >= 0 && compare(value, bounds[1], fail) <= 0;
}

function matches(text: unknown, pattern: unknown, fail: Fail): boolean {
  if (typeof pattern !== 'string') return refuse('matches', fail, text, pattern);
  return matchesWhole(requireText(text, fail), pattern, fail);
}

/** A BigInt keeps the result exact, unless the other side has a fraction. */
function arithmetic(
  operator: string,
  ofNumbers: (left: number, right: number) => number,
  ofBigInts: (left: bigint, right: bigint, fail: Fail) => Numeric,
): Binary {
  return (left, right, fail) => {
    if (!isNumeric(left) || !isNumeric(right)) return refuse(operator, fail, left, right);
    const big = typeof left === 'bigint' || typeof right === 'bigint';
    if (big && isWhole(left) && isWhole(right)) return ofBigInts(BigInt(left), BigInt(right), fail);
    return unsignedZero(ofNumbers(Number(left), Number(right)));
  };
}

function isWhole(value: unknown): boolean {
  return typeof value === 'bigint' || Number.isInteger(value);
}

/** Java's integers have no -0, so `-4 % 2` must make the same key as `0`. */
function unsignedZero(value: Numeric): Numeric {
  return value === 0 ? 0 : value;
}

function refuse(operator: string, fail: Fail, ...operands: unknown[]): never {
  return fail(`cannot apply "${operator}" to ${operands.map(kindOf).join(' and ')}`);
}
