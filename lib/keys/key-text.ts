import { randomUUID } from 'node:crypto';
import { types } from 'node:util';
import { CachingError } from '../util/errors.js';
import { NONE } from '../util/none.js';
import { ancestryOf, classNameOf } from '../values/ancestry.js';
import { argumentsOf } from './args-key.js';
import { behaviourOf } from './behaviour.js';
import { libraryFields, symbolName, withoutSerial } from './library-values.js';
import { isObjectIdText, objectIdText } from './object-id.js';
import { outlineOf } from './outlines.js';
import {
  fieldsOf,
  isSure,
  mayBeDirection,
  roleOf,
  shapeOf,
  sortedBy,
  type SortRole,
} from './sort-order.js';

const MAX_LENGTH = 1_000_000;
const MAX_DEPTH = 100;

/** Sets apart what only this process can tell the meaning of. */
const PROCESS = randomUUID();

const classNames = new WeakMap<object, string>();

const NEEDS_ESCAPE = /[^ !#-[\]-\ud7ff]/;
const SHORT = 12;
const [SPACE, QUOTE, BACKSLASH, FIRST_SURROGATE] = [32, 34, 92, 0xd800];
const INDEX = /^(0|[1-9]\d{0,8})$/;
const INTEGER = /^(0|-?[1-9]\d*)$/;

/** Whether text is what a finite number or a BigInt prints as. */
export function isNumeral(text: string): boolean {
  const first = text.charCodeAt(0);
  if (!(first === 45 || (first >= 48 && first <= 57))) return false;
  return INTEGER.test(text) || (Number.isFinite(Number(text)) && String(Number(text)) === text);
}

/**
 * Writes one key as text that no different value shares, except that 7, '7' and 7n read alike, as
 * do an ObjectId and its text. The order within an object, a Map or a Set matters only in a sort order.
 */
export class KeyText {
  /** What the text leaves out: for each of those, whether it was a number, a string, a BigInt or an ObjectId. */
  forms = '';
  /** What else must match for a hit, though not for an eviction. Dots only hold places. */
  details = '';
  private role: SortRole;
  private inLibraryValue = false;
  private ancestors: readonly object[] = NONE;
  private length = 0;

  /** An object with one of `sortShapes` may be a sort order, wherever it stands. */
  constructor(private readonly sortShapes?: readonly string[]) {}

  /** Writes a whole key. A list of arguments is not one of its levels. */
  writeKey(value: unknown): string {
    const args = argumentsOf(value);
    return args === undefined ? this.write(value) : `(${this.list(args)})`;
  }

  write(value: unknown): string {
    if (typeof value === 'string') return this.string(value);
    if (typeof value !== 'object' || value === null) return this.counted(this.scalar(value));
    const { ancestors } = this;
    if (ancestors.includes(value)) throw refuse('it is circular');
    if (ancestors.length >= MAX_DEPTH)
      throw refuse(`it is nested more than ${MAX_DEPTH} levels deep`);
    this.ancestors = [...ancestors, value];
    this.count(2);
    const text = this.object(value);
    this.ancestors = ancestors;
    return text;
  }

  /** Quotes and escapes do not count towards the limit, but empty text must. */
  private string(value: string, form = 's'): string {
    this.counted(value || ' ');
    if (isNumeral(value)) return this.inForm(value, form);
    if (isObjectIdText(value)) return this.inForm(`"${value}"`, form);
    return needsEscape(value) ? JSON.stringify(value) : `"${value}"`;
  }

  private scalar(value: unknown): string {
    switch (typeof value) {
      case 'number':
        return Number.isFinite(value) ? this.inForm(`${value}`, 'n') : String(value);
      case 'boolean':
        return value ? 'true' : 'false';
      case 'bigint':
        return this.inForm(String(value), 'b');
      case 'function':
        throw refuse('it holds a function');
      case 'symbol': {
        const name = symbolName(value);
        if (name === undefined) throw refuse('it holds a symbol');
        return `Symbol(${JSON.stringify(name)})`;
      }
      default:
        return String(value);
    }
  }

  private inForm(text: string, form: string): string {
    this.forms += form;
    return text;
  }

  private object(value: object): string {
    const args = argumentsOf(value);
    if (args !== undefined) return `(${this.list(args)})`;
    if (Array.isArray(value)) return `[${this.list(value)}]${this.besideItems(value)}`;
    const id = objectIdText(value);
    if (id !== undefined) return this.string(id, 'o');

    const prototype = Reflect.getPrototypeOf(value);
    if (prototype === Object.prototype) return this.properties(value, false, Object.keys(value));
    const content = this.builtIn(value);
    if (content !== undefined) {
      // A subclass may add to it, as a date with a time zone does.
      if (Object.keys(value).length === 0) return content;
      return content + this.className(prototype) + this.properties(value, false);
    }
    const name = this.className(prototype);
    if (ArrayBuffer.isView(value) || types.isAnyArrayBuffer(value)) {
      const bytes = ArrayBuffer.isView(value)
        ? Buffer.from(value.buffer, value.byteOffset, value.byteLength)
        : Buffer.from(value);
      return `${name}<${this.counted(bytes.subarray(0, MAX_LENGTH).toString('base64'))}>`;
    }
    const fields = name === '' ? undefined : libraryFields(value);
    if (fields !== undefined) return name + this.libraryValue(fields);
    const ancestry = ancestryOf(prototype);
    const isOpaque = ancestry.hidden !== undefined || ancestry.base !== 'object';
    return name + (isOpaque ? this.opaque(value) : this.properties(value, name !== ''));
  }

  private libraryValue(fields: object): string {
    const { role, inLibraryValue } = this;
    this.role = 'filter';
    this.inLibraryValue = true;
    const text = this.properties(fields, false);
    this.role = role;
    this.inLibraryValue = inLibraryValue;
    return text;
  }

  /** Names come after indexes among an array's keys. */
  private besideItems(array: unknown[]): string {
    const keys = Object.keys(array);
    const names = keys.slice(keys.findLastIndex((key) => INDEX.test(key)) + 1);
    if (names.length === 0) return '';
    const fields = names.map((name) => [name, Reflect.get(array, name) as unknown] as const);
    return this.properties(Object.fromEntries(fields), false);
  }

  private builtIn(value: object): string | undefined {
    if (types.isDate(value)) return `Date(${value.getTime()})`;
    if (types.isRegExp(value)) return `RegExp(${this.write(String(value))})`;
    if (types.isMap(value)) return this.map(value);
    if (types.isSet(value)) return `Set(${this.unordered(value)})`;
    return undefined;
  }

  private map(map: ReadonlyMap<unknown, unknown>): string {
    const entries = this.unordered(map, (entry) => {
      const [name, value] = entry;
      return typeof name === 'string' ? this.under(name, value, entry) : this.write(entry);
    });
    return `Map(${entries})${this.sortOrder(fieldsOf(map))}`;
  }

  private properties(
    value: object,
    isInstance: boolean,
    given = isInstance ? Object.getOwnPropertyNames(value) : enumerableNames(value),
  ): string {
    const fields = value as Record<string, unknown>;
    const outline = outlineOf(given);
    const { sorted: names, labels } = outline;
    const symbols = Object.getOwnPropertySymbols(value);
    if (isInstance && typeof fields.toJSON === 'function' && hidesState(fields, names, symbols))
      return this.opaque(value);

    if (isInstance && !this.inLibraryValue)
      this.details += behaviourOf(Reflect.getPrototypeOf(value)) + '.';

    this.count(outline.length);
    let text = names.length === 0 ? '{' : '';
    let maySort = this.role !== undefined || this.sortShapes !== undefined;
    for (let i = 0; i < names.length; i++) {
      const name = names[i];
      const field = fields[name];
      if (outline.hasSerials) this.noteSerial(name);
      maySort ||= mayBeDirection(field);
      text += labels[i] + this.under(name, field);
    }
    if (symbols.length > 0)
      text += `${names.length > 0 ? ',' : ''}@${this.operators(value, symbols)}`;
    return maySort && names.length > 1 ? `${text}}${this.sortOrder(fields)}` : `${text}}`;
  }

  /** Query builders use symbols as operators, as in { [Op.gt]: 5 }. */
  private operators(value: object, symbols: readonly symbol[]): string {
    return this.unordered(
      symbols.map((symbol) => {
        const name = symbolName(symbol);
        if (name === undefined) throw refuse('it has a property that is named by a symbol');
        return [name, Reflect.get(value, symbol) as unknown];
      }),
    );
  }

  /** The parameters of such SQL are out of reach, and its serial number is all that stands for them. */
  private noteSerial(name: string): void {
    const stable = withoutSerial(name);
    if (stable !== name && stable.includes('?')) this.details += JSON.stringify(PROCESS + name);
  }

  /** Writes a property's value, or the entry that holds it, in the role that its name gives it. */
  private under(name: string, value: unknown, written: unknown = value): string {
    if (typeof value !== 'object' || value === null) return this.write(written);
    const outer = this.role;
    this.role = roleOf(name, value, outer);
    const text = this.write(written);
    this.role = outer;
    return text;
  }

  /**
   * An order that is alphabetical or in doubt adds no text, so it keeps the place that older releases
   * give to every order. The detail keeps what is stored there in another order from answering.
   */
  private sortOrder(fields: Record<string, unknown>): string {
    const terms = sortedBy(fields, this.role);
    if (terms === undefined || !isSure(fields, terms, this.role)) {
      const named = this.sortShapes?.includes(shapeOf(fields));
      const doubtful = named ? sortedBy(fields, 'sort') : terms;
      if (doubtful !== undefined) this.details += JSON.stringify(doubtful.map(withoutSerial));
      return '';
    }
    const names = terms.map(withoutSerial);
    this.details += '>';
    const alphabetical = names.every((name, index) => index === 0 || names[index - 1] <= name);
    return alphabetical ? '' : `>${JSON.stringify(names)}`;
  }

  private opaque(value: { toJSON?: unknown }): string {
    if (typeof value.toJSON === 'function') return `(${this.write(value.toJSON.call(value))})`;
    const name = classNameOf(Reflect.getPrototypeOf(value));
    throw refuse(`it holds an instance of ${name}, which hides its state and has no toJSON()`);
  }

  private className(prototype: object | null): string {
    if (prototype === null) return '';
    let text = classNames.get(prototype);
    if (text === undefined) {
      const name = classNameOf(prototype);
      classNames.set(prototype, (text = name === 'Object' ? '' : JSON.stringify(name)));
    }
    return this.counted(text);
  }

  private list(items: readonly unknown[]): string {
    let text = '';
    for (const item of items) text += (text === '' ? '' : ',') + this.write(item);
    return text;
  }

  private unordered<T>(items: Iterable<T>, write = (item: T): string => this.write(item)): string {
    const { forms, details } = this;
    const parts = Array.from(items, (item) => {
      this.forms = this.details = '';
      return { text: write(item), forms: this.forms, details: this.details };
    }).sort(
      (a, b) =>
        compare(a.text, b.text) || compare(a.forms, b.forms) || compare(a.details, b.details),
    );
    this.forms = forms + parts.map((part) => part.forms).join('');
    this.details = details + parts.map((part) => part.details).join('');
    return parts.map(({ text }) => text).join(',');
  }

  private counted(text: string): string {
    this.count(text.length);
    return text;
  }

  private count(length: number): void {
    this.length += length;
    if (this.length > MAX_LENGTH) throw refuse(`its text is over ${MAX_LENGTH} characters long`);
  }
}

/** For short text, a loop is faster than the pattern. */
function needsEscape(text: string): boolean {
  if (text.length > SHORT) return NEEDS_ESCAPE.test(text);
  for (let i = 0; i < text.length; i++) {
    const code = text.charCodeAt(i);
    if (code < SPACE || code === QUOTE || code === BACKSLASH || code >= FIRST_SURROGATE)
      return true;
  }
  return false;
}

/** Some ids and decimals keep their state under a symbol, or beside a function. */
function hidesState(
  fields: Record<string, unknown>,
  names: readonly string[],
  symbols: readonly symbol[],
): boolean {
  return (
    names.length + symbols.length > Object.keys(fields).length ||
    names.some((name) => typeof fields[name] === 'function')
  );
}

/** Inherited ones included, as in `Object.create(defaults)`. */
function enumerableNames(value: object): string[] {
  const names: string[] = [];
  for (const name in value) names.push(name);
  return names;
}

function compare(a: string, b: string): number {
  return a < b ? -1 : Number(a > b);
}

function refuse(reason: string): CachingError {
  return new CachingError(
    'INVALID_KEY',
    `this value cannot be a key: ${reason}. Use the "key" option to pick the part that identifies it.`,
  );
}
