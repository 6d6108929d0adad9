import type { Readable } from './classify.js';
import { isLayout, type Layout, type Tape } from './layouts.js';
import { Part } from './part.js';
import { CopyBuilder, restore, restoreList } from './restore.js';
import {
  type Blank,
  blankConstructor,
  isAssignable,
  keysOf,
  NativeDate,
  type Template,
  templateOf,
  timeOf,
} from './template.js';

const isPlain = (item: unknown): boolean =>
  !isLayout(item) || item.prototype === Object.prototype || item.base === 'array';

/** The snapshot of an ordinary value. Plain data is its own kind of snapshot, so a copy of it will do. */
export function ordinarySnapshot(value: object, tape: Tape): unknown {
  return tape.every(isPlain) ? restore(value) : new TapeBuilder(tape.slice());
}

/** The snapshot of a part in which no copied object occurs twice. */
export function treeSnapshot(part: Part): unknown {
  const { source, shape } = part;
  const children = part.children.map((child) =>
    child instanceof Part ? treeSnapshot(child) : child,
  );

  if (shape.kind === 'readable') {
    if (isBare(shape, 'array', Array.prototype)) return children;
    if (isBare(shape, 'date', NativeDate.prototype)) return new DateBuilder(timeOf(source));
    if (shape.prototype !== null && isAssignable(shape)) {
      const keys = keysOf(shape);
      return shape.prototype === Object.prototype && keys.every((key) => typeof key === 'string')
        ? plainSnapshot(source, keys, children)
        : new InstanceBuilder(blankConstructor(shape.prototype), keys, children);
    }
  }
  return new TemplateBuilder(templateOf(part), children);
}

/** The snapshot of any value, from its parts in the order of a walk. */
export function graphSnapshot(parts: Part[]): unknown {
  const links = parts.map(({ index }) => new SnapshotLink(index));
  const children = parts.map((part) =>
    part.children.map((child) => (child instanceof Part ? links[child.index] : child)),
  );
  return new GraphBuilder(parts.map(templateOf), children);
}

function isBare(shape: Readable, base: Readable['base'], prototype: object): boolean {
  return (
    shape.base === base &&
    shape.prototype === prototype &&
    shape.extensible &&
    shape.properties.length === 0
  );
}

// Spreading keeps the compact layout of the source; adding keys one by one would not.
function plainSnapshot(source: object, keys: readonly string[], children: unknown[]): object {
  const snapshot: Record<string, unknown> = { ...source };
  children.forEach((child, i) => {
    if (typeof child === 'object') snapshot[keys[i]] = child;
  });
  return snapshot;
}

/** Where the members of the next object begin. No other code runs while a tape is read. */
let cursor = 0;

/** One list is less for the garbage collector to move than a builder for each object. */
class TapeBuilder extends CopyBuilder {
  constructor(private readonly tape: Tape) {
    super();
  }

  build(): unknown {
    cursor = 1;
    return readObject(this.tape, this.tape[0] as Layout);
  }
}

function readObject(tape: Tape, { base, keys, Blank }: Layout): unknown {
  if (base === 'date') return new NativeDate(tape[cursor++] as number);
  if (base === 'array') return readList(tape, tape[cursor++] as number);
  const from = cursor;
  cursor += keys.length;
  const copy = new Blank();
  for (let i = 0; i < keys.length; i++) {
    const member = tape[from + i];
    copy[keys[i]] = isLayout(member) ? readObject(tape, member) : member;
  }
  return copy;
}

function readList(tape: Tape, length: number): unknown[] {
  const copy = tape.slice(cursor, (cursor += length));
  for (let i = 0; i < length; i++) {
    const member = copy[i];
    if (isLayout(member)) copy[i] = readObject(tape, member);
  }
  return copy;
}

class DateBuilder extends CopyBuilder {
  constructor(private readonly time: number) {
    super();
  }

  build(): Date {
    return new NativeDate(this.time);
  }
}

class InstanceBuilder extends CopyBuilder {
  constructor(
    private readonly Blank: Blank,
    private readonly keys: readonly PropertyKey[],
    private readonly children: unknown[],
  ) {
    super();
  }

  build(): object {
    const { keys, children } = this;
    const copy = new this.Blank();
    for (let i = 0; i < keys.length; i++) copy[keys[i]] = restore(children[i]);
    return copy;
  }
}

class TemplateBuilder extends CopyBuilder {
  constructor(
    private readonly template: Template,
    private readonly children: unknown[],
  ) {
    super();
  }

  build(): unknown {
    return this.template.fill(this.template.create(), restoreList(this.children));
  }
}

class SnapshotLink {
  constructor(readonly index: number) {}
}

class GraphBuilder extends CopyBuilder {
  constructor(
    private readonly templates: Template[],
    private readonly children: unknown[][],
  ) {
    super();
  }

  build(): unknown {
    const copies = this.templates.map((template) => template.create());
    const resolve = (child: unknown): unknown =>
      child instanceof SnapshotLink ? copies[child.index] : child;

    this.templates.forEach((template, i) => {
      copies[i] = template.fill(copies[i], this.children[i].map(resolve));
    });
    return copies.at(-1);
  }
}
