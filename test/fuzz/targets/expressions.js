import { strict as assert } from 'node:assert';
import { compileExpression } from '../../../dist/esm/expression/index.js';
import { mutateText } from '../mutations.js';
import { anyValue } from '../values.js';

const SIGNATURE = {
  parameters: ['a', 'b'],
  rest: 'rest',
  result: true,
  request: false,
  names: { targetClass: 'Users', declaringClass: 'Base', method: 'find', caches: ['users'] },
};
const words = (text) => text.split(/\s+/);

// A regular expression that backtracks without end is the developer's own, as it is in code. So
// the patterns here nest no quantifiers, and mutations insert no "*" or "+" of their own.
const PATTERNS = words(String.raw`'a+' '(?i)A' '\d{2}' '[^a]' '(a)|b' '\p{Alpha}' '\Qa' '(' '$1'`);
const ATOMS = [
  ...words('#a #a #a #b #b #p0 #a1 #rest #result #this #root args methodName target method caches'),
  ...words('0 1 2 7 1.5 1e3 1e999 0x1F 5L 99999 400000000 2000000000 9007199254740993'),
  ...words(`true false null '' 'a' 'a,b' "7" 'it''s' {} {:} {1,2}`),
  ...PATTERNS,
];
const OPERATORS = words('+ + + - * / % ^ == != < <= > >= and or && || ?: matches between div eq');
const PROPERTIES = words('a b id x length size empty blank key value name constructor buffer');
/** By number of arguments. */
const METHODS = [
  `length size isEmpty hashCode toUpperCase toCharArray trim toString toArray getFirst getLast join
   keySet values entrySet intValue longValue toEpochMilli getTime toISOString toJSON valueOf getId`,
  `charAt substring concat repeat contains startsWith indexOf lastIndexOf equals compareTo matches
   split get containsAll containsKey containsValue join before at slice padStart padEnd toFixed
   normalize has includes toString push`,
  'substring replace replaceAll replaceFirst split subList getOrDefault padStart padEnd slice',
].map(words);
const PIECES = [...words(`( ) [ ] { } ' " # . ?. ?[ ![ , : ? ! - = @ T( new \\`), ...ATOMS];

function expression(random, depth) {
  if (depth === 0) return random.pick(ATOMS);
  const inner = () => expression(random, random.below(depth));
  const receiver = () => (random.oneIn(2) ? random.pick(['#a', '#b']) : `(${inner()})`);
  const dot = () => random.pick(['.', '.', '?.']);
  const call = () => {
    const args = random.some(2, inner);
    return `${receiver()}${dot()}${random.pick(METHODS[args.length])}(${args})`;
  };
  return random.either(
    call,
    call,
    () => `${inner()} ${random.pick(OPERATORS)} ${inner()}`,
    () => `(${inner()}) ${random.pick(OPERATORS)} (${inner()})`,
    () => `${random.pick(['!', '-', '+', 'not '])}${receiver()}`,
    () => `${inner()} ? ${inner()} : ${inner()}`,
    () => `{${random.some(3, inner)}}`,
    () => `{${random.pick([...PROPERTIES, '1', '#a'])}: ${inner()}}`,
    () => `${receiver()}${dot()}${random.pick(PROPERTIES)}`,
    () => `${receiver()}[${inner()}]`,
    () => `${receiver()}${dot()}${random.pick(['![', '?[', '^[', '$['])}${inner()}]`,
  );
}

function target(source) {
  return {
    codes: ['INVALID_EXPRESSION', 'EXPRESSION_FAILED'],
    make: (random) => ({
      source: source(random),
      args: [anyValue(random), anyValue(random, 1)],
    }),
    run({ source, args }) {
      const scope = { args, result: args[0], target: { id: 1 }, methodName: 'find' };
      const result = compileExpression(source, SIGNATURE)(scope);
      assert.notEqual(result, undefined);
      // The engine makes a long string only once it is read, as a key would be.
      if (typeof result === 'string') result.charCodeAt(result.length >> 1);
    },
  };
}

export const expressions = target((random) => expression(random, 4));

export const mutatedExpressions = target((random) =>
  mutateText(random, expression(random, 3), PIECES),
);
