// Recursive descent over Spring's grammar. From loosest to tightest:
// ternary and Elvis; or; and; one comparison; + -; * / %; one ^; prefix operators; paths.
import { quote } from '../util/errors.js';
import { invalidAt } from './failure.js';
import { MAX_LENGTH, MAX_NESTING } from './limits.js';
import { tokenize, type ExpressionToken } from './tokenizer.js';
import {
  bareWord,
  type Chain,
  type Choice,
  type Node,
  type NavigationStep,
  type Which,
} from './tree.js';

const LEVELS = [
  { operators: ['||'], repeats: true },
  { operators: ['&&'], repeats: true },
  { operators: ['==', '!=', '<', '<=', '>', '>=', 'matches', 'between'], repeats: false },
  { operators: ['+', '-'], repeats: true },
  { operators: ['*', '/', '%'], repeats: true },
  { operators: ['^'], repeats: false },
];
const WORD_OPERATORS = new Map([
  ...Object.entries({ or: '||', and: '&&', not: '!', div: '/', mod: '%' }),
  ...Object.entries({ eq: '==', ne: '!=', lt: '<', le: '<=', gt: '>', ge: '>=' }),
]);
const WORD_LITERALS = new Map(Object.entries({ true: true, false: false, null: null }));
const SELECTIONS = new Map(Object.entries<Which>({ '?[': 'all', '^[': 'first', '$[': 'last' }));
const UNSUPPORTED = new Map([
  ...['=', '++', '--'].map((symbol) => [symbol, 'assignment'] as const),
  ...['@', '&'].map((symbol) => [symbol, 'a bean reference'] as const),
  ['instanceof', '"instanceof"'],
]);

export function parse(source: string): Node {
  if (source.length > MAX_LENGTH) {
    invalidAt(source, MAX_LENGTH)(`is longer than ${MAX_LENGTH} characters`);
  }
  if (source.trim() === '') invalidAt(source, 0)('is empty');
  return new Parser(source).whole();
}

class Parser {
  private readonly tokens: ExpressionToken[];
  private position = 0;
  private depth = 0;

  constructor(private readonly source: string) {
    this.tokens = tokenize(source);
  }

  whole(): Node {
    const node = this.expression();
    return this.token.kind === 'end' ? node : this.unexpected('an operator');
  }

  private expression(): Node {
    const branches: Choice['branches'] = [];
    for (;;) {
      const test = this.chain(0);
      const { at } = this.token;
      if (this.take('?:')) branches.push({ test, then: undefined, at });
      else if (this.take('?')) branches.push({ test, then: this.enclosed(':'), at });
      else return branches.length > 0 ? { type: 'choice', branches, otherwise: test } : test;
    }
  }

  private chain(level: number): Node {
    if (level === LEVELS.length) return this.unary();
    const { operators, repeats } = LEVELS[level];
    const first = this.chain(level + 1);
    const links: Chain['links'] = [];
    while (operators.includes(this.operator) && (repeats || links.length === 0)) {
      const { operator } = this;
      const { at } = this.next();
      links.push({ operator, at, operand: this.chain(level + 1) });
    }
    return links.length > 0 ? { type: 'chain', first, links } : first;
  }

  private unary(): Node {
    const { operator } = this;
    if (!['!', '-', '+'].includes(operator)) return this.path();
    const { at } = this.next();
    return { type: 'unary', operator, at, operand: this.nested(() => this.unary()) };
  }

  private path(): Node {
    const start = this.start();
    const steps = start ? [] : [this.step(false, 'a value')];
    for (;;) {
      if (this.take('?.')) steps.push(this.step(true, 'a name'));
      else if (this.take('.'))
        steps.push(this.is('[') ? this.unexpected('a name') : this.step(false, 'a name'));
      else if (this.is('[')) steps.push(this.step(false, 'an index'));
      else return start && steps.length === 0 ? start : { type: 'path', start, steps };
    }
  }

  private start(): Node | undefined {
    const { kind, text, value, at } = this.token;
    if (kind === 'literal') {
      this.next();
      return { type: 'literal', value };
    }
    if (kind === 'name') {
      const word = text.toLowerCase();
      const following = this.tokens[this.position + 1];
      if (text === 'T' && following.text === '(') this.unsupported('a type reference', at);
      if (word === 'new' && following.kind === 'name') this.unsupported('"new"', at);
      if (!WORD_LITERALS.has(word)) return undefined;
      this.next();
      return { type: 'literal', value: WORD_LITERALS.get(word) };
    }
    if (this.take('(')) return this.enclosed(')');
    if (this.take('{')) return this.nested(() => this.collection());
    if (!this.take('#')) return undefined;

    if (this.token.kind !== 'name') this.unexpected('the name of a parameter');
    const name = this.next().text;
    if (this.is('(')) this.unsupported('a function', at);
    return { type: 'variable', name, at };
  }

  private step(safe: boolean, wanted: string): NavigationStep {
    const { kind, text, at } = this.token;
    if (this.take('[')) return { type: 'index', index: this.enclosed(']'), safe, at };
    if (this.take('![')) return { type: 'projection', body: this.enclosed(']'), safe, at };
    const which = SELECTIONS.get(text);
    if (!which && kind !== 'name') this.unexpected(wanted);
    this.next();
    if (which) return { type: 'selection', which, body: this.enclosed(']'), safe, at };
    if (!this.take('(')) return { type: 'property', name: text, safe, at };
    return { type: 'call', name: text, args: this.nested(() => this.arguments()), safe, at };
  }

  private arguments(): Node[] {
    const args: Node[] = [];
    while (!this.is(')')) {
      args.push(this.expression());
      if (!this.take(',')) break;
    }
    return this.closed(args, ')');
  }

  private collection(): Node {
    if (this.take('}')) return { type: 'list', items: [] };
    if (this.take(':')) return this.closed({ type: 'map', entries: [] }, '}');

    const first = this.expression();
    if (!this.is(':')) {
      const items = [first];
      while (this.take(',')) items.push(this.expression());
      return this.closed({ type: 'list', items }, '}');
    }
    const entries = [this.entry(first)];
    while (this.take(',')) entries.push(this.entry(this.expression()));
    return this.closed({ type: 'map', entries }, '}');
  }

  private entry(key: Node): [Node, Node] {
    const word = bareWord(this.closed(key, ':'));
    return [word === undefined ? key : { type: 'literal', value: word }, this.expression()];
  }

  private enclosed(closer: string): Node {
    const node = this.nested(() => this.expression());
    return this.closed(node, closer);
  }

  private closed<T>(parsed: T, closer: string): T {
    return this.take(closer) ? parsed : this.unexpected(quote(closer));
  }

  private nested<T>(read: () => T): T {
    if (++this.depth > MAX_NESTING) {
      const opener = this.tokens[this.position - 1];
      invalidAt(this.source, opener.at)(`nests deeper than ${MAX_NESTING} levels`);
    }
    const parsed = read();
    this.depth--;
    return parsed;
  }

  private get token(): ExpressionToken {
    return this.tokens[this.position];
  }

  /** Words count as operators only where one may stand, so `#range.gt` reads a property. */
  private get operator(): string {
    const text = this.token.text.toLowerCase();
    return WORD_OPERATORS.get(text) ?? text;
  }

  private next(): ExpressionToken {
    return this.tokens[this.position++];
  }

  private is(symbol: string): boolean {
    return this.token.text === symbol;
  }

  private take(symbol: string): boolean {
    const found = this.is(symbol);
    if (found) this.position++;
    return found;
  }

  private unexpected(wanted: string): never {
    const { kind, text, at } = this.token;
    const invalid = invalidAt(this.source, at);
    if (kind === 'end') return invalid(`ends where ${wanted} should follow`);

    const previous = this.tokens[this.position - 1]?.text;
    if (text === '=' && (previous === '==' || previous === '!=')) {
      return invalid('has one "=" too many', `Write ${quote(previous)}.`);
    }
    if (text === '&' && wanted !== 'a value') return invalid('has a single "&"', 'Write "&&".');
    const feature = UNSUPPORTED.get(this.operator);
    if (feature) this.unsupported(feature, at);
    return invalid(`has ${quote(text)} where ${wanted} should be`);
  }

  private unsupported(feature: string, at: number): never {
    const invalid = invalidAt(this.source, at);
    return invalid(
      `uses ${feature}, which is not supported`,
      'Pass a function instead of a string.',
    );
  }
}
