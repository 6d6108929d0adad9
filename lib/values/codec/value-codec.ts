import { CachingError } from '../../util/errors.js';
import type { ClassRegistry } from '../class-registry.js';
import { isObject } from '../classify.js';
import { type Layout, Layouts } from '../layouts.js';
import { readFailure, walk } from '../walk.js';
import { check, GRAPH_FORM, isJsonScalar, JSON_FORM } from './format.js';
import { KnownClasses } from './known-classes.js';
import { GraphReader } from './read-graph.js';
import type { FindClass } from './read-shape.js';
import { GraphWriter, isJsonPart } from './write-graph.js';
import { isJson, TreeWriter } from './write-tree.js';

/** What `decode` gives for an entry with a class, or a field of a class, that the codec has not learned yet. */
export const UNKNOWN_CLASS: unique symbol = Symbol('unknown class');

/** Unwinds a decoding. It is made once, since such a miss is ordinary and needs no stack. */
const NOT_LEARNED = new Error('The class is not known.');

const JSON_PREFIX = String.fromCharCode(JSON_FORM);

/** Turns the values of one cache into bytes and back. It learns a class when it first encodes one. */
export class ValueCodec {
  private readonly known: KnownClasses;
  private readonly layouts: Layouts;
  private readonly reader: GraphReader;
  private readonly shapeTexts = new WeakMap<Layout, Buffer>();

  constructor(private readonly classes: ClassRegistry) {
    this.reader = new GraphReader((id, fields) => this.find(id, fields));
    this.known = new KnownClasses(classes, () => this.reader.forget());
    this.layouts = new Layouts(classes);
  }

  /** Throws `UNSTORABLE_VALUE` for a value that would not come back as it is. */
  encode(value: unknown): Buffer {
    try {
      if (isJsonScalar(value)) return jsonForm(value);
      if (!isObject(value)) return new GraphWriter(this.known).write([], value);

      const tape = this.layouts.flatten(value);
      if (tape !== undefined)
        return isJson(tape)
          ? jsonForm(value)
          : new TreeWriter(tape, this.known, this.shapeTexts).write();
      const { parts, isTree } = walk(value, this.classes);
      return isTree && parts.every(isJsonPart)
        ? jsonForm(value)
        : new GraphWriter(this.known).write(parts, parts.at(-1));
    } catch (cause) {
      throw readFailure(cause);
    }
  }

  /** Gives a new value, or `UNKNOWN_CLASS`. Throws nothing but `UNREADABLE_ENTRY`. */
  decode(bytes: Buffer): unknown {
    try {
      if (bytes[0] === JSON_FORM) return JSON.parse(bytes.toString('utf8', 1));
      check(bytes[0] === GRAPH_FORM);
      return this.reader.read(bytes);
    } catch (error) {
      if (error === NOT_LEARNED) return UNKNOWN_CLASS;
      if (error instanceof CachingError) throw error;
      // No cause: the errors of JSON.parse, BigInt and RegExp quote their input.
      throw new CachingError(
        'UNREADABLE_ENTRY',
        'The stored value is damaged, or was written by another codec or a newer version.',
      );
    }
  }

  private readonly find: FindClass = (id, fields = []) => {
    check(typeof id === 'string');
    const known = this.known.find(id);
    if (!known) throw NOT_LEARNED;
    if (known.role === 'prototype' && !this.known.knowsFields(known.target, fields))
      throw NOT_LEARNED;
    return known;
  };
}

function jsonForm(value: unknown): Buffer {
  return Buffer.from(JSON_PREFIX + JSON.stringify(value));
}
