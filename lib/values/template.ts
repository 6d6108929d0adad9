import { CachingError } from '../util/errors.js';
import { CLASS_ACCESSOR, classAccessorOf } from './class-accessor.js';
import type { EncodedClass } from './class-option.js';
import type { Property, Readable } from './classify.js';
import type { Part } from './part.js';

/**
 * Makes copies of one object, in two steps so that the objects of a cycle can all exist before any
 * is filled. A template holds nothing that the original's owner could change.
 */
export interface Template {
  create(): unknown;
  /** Takes what `create` made and copies of the children, in a list it may keep. Gives the result. */
  fill(target: unknown, children: unknown[]): unknown;
}

type TemplateFields = Record<PropertyKey, unknown>;

// Fake timers replace the global.
export const NativeDate = Date;

export function templateOf({ source, shape }: Part): Template {
  if (shape.kind === 'encoded') return new DecodingTemplate(shape.option);
  if (shape.kind !== 'readable') return new SharingTemplate(source);
  return readableTemplate(shape, blankOf(source, shape));
}

/** `blank` makes an object with the right internal state, and no items or properties. */
export function readableTemplate(shape: Readable, blank: () => object): Template {
  return isAssignable(shape)
    ? new AssigningTemplate(shape.prototype, keysOf(shape))
    : new DefiningTemplate(blank, shape);
}

/** Whether assigning the properties to an empty object makes an exact copy and runs no setter. */
export function isAssignable({ base, prototype, properties, extensible }: Readable): boolean {
  return (
    base === 'object' &&
    extensible &&
    properties.every(
      ({ key, writable, enumerable, configurable }) =>
        writable && enumerable && configurable && (prototype === null || !(key in prototype)),
    )
  );
}

export type Blank = new () => TemplateFields;

const blanks = new WeakMap<object, Blank>();

/** Makes empty objects with this prototype. Unlike `Object.create`, it learns how much room they need. */
export function blankConstructor(prototype: object): Blank {
  let Blank = blanks.get(prototype);
  if (Blank === undefined) {
    Blank = Object.assign(function () {}, { prototype }) as unknown as Blank;
    blanks.set(prototype, Blank);
  }
  return Blank;
}

export function keysOf({ properties }: Readable): PropertyKey[] {
  return properties.map(({ key }) => key);
}

class SharingTemplate implements Template {
  constructor(private readonly shared: object) {}

  create(): object {
    return this.shared;
  }

  fill(): object {
    return this.shared;
  }
}

class DecodingTemplate implements Template {
  constructor(private readonly option: EncodedClass) {}

  create(): undefined {
    return undefined;
  }

  fill(_: unknown, [data]: unknown[]): unknown {
    try {
      return this.option.decode(data);
    } catch (cause) {
      throw new CachingError(
        'UNSTORABLE_VALUE',
        `The decode function of ${this.option.type.name} threw. Make it accept what encode returns.`,
        { cause },
      );
    }
  }
}

class AssigningTemplate implements Template {
  constructor(
    private readonly prototype: object | null,
    private readonly keys: PropertyKey[],
  ) {}

  create(): unknown {
    return Object.create(this.prototype);
  }

  fill(target: TemplateFields, children: unknown[]): object {
    for (let i = 0; i < children.length; i++) target[this.keys[i]] = children[i];
    return target;
  }
}

/** Copies anything readable. The prototype comes last, so that no method of a subclass runs. */
class DefiningTemplate implements Template {
  private readonly base: Readable['base'];
  private readonly prototype: object | null;
  private readonly extensible: boolean;
  private readonly properties: Property[];

  constructor(
    readonly create: () => object,
    shape: Readable,
  ) {
    this.base = shape.base;
    this.prototype = shape.prototype;
    this.extensible = shape.extensible;
    this.properties = shape.properties.map((property) => ({ ...property, value: undefined }));
  }

  fill(target: object, children: unknown[]): object {
    const items = children.length - this.properties.length;
    if (this.base === 'array') {
      for (let i = 0; i < items; i++) (target as unknown[]).push(children[i]);
    } else if (this.base === 'set') {
      for (let i = 0; i < items; i++) (target as Set<unknown>).add(children[i]);
    } else if (this.base === 'map') {
      const map = target as Map<unknown, unknown>;
      for (let i = 0; i < items; i += 2) map.set(children[i], children[i + 1]);
    }

    this.properties.forEach(({ key, writable, enumerable, configurable }, i) => {
      const value = children[items + i];
      const content =
        value === CLASS_ACCESSOR
          ? classAccessorOf(this.prototype, key, writable)
          : { value, writable };
      Object.defineProperty(target, key, { ...content, enumerable, configurable });
    });
    if (Object.getPrototypeOf(target) !== this.prototype) {
      Object.setPrototypeOf(target, this.prototype);
    }
    return this.extensible ? target : Object.preventExtensions(target);
  }
}

/** A maker of objects that have the internal state of `original`, and no items or properties. */
function blankOf(original: object, { base, prototype }: Readable): () => object {
  switch (base) {
    case 'object':
      return () => ({});
    case 'array':
      return () => [];
    case 'map':
      return () => new Map();
    case 'set':
      return () => new Set();
    case 'error':
      return blankError;
    case 'date': {
      const time = timeOf(original);
      return () => new NativeDate(time);
    }
    case 'regexp': {
      const pattern = new RegExp(original as RegExp);
      return () => new RegExp(pattern);
    }
    case 'array-buffer': {
      const bytes = new Uint8Array(original as ArrayBuffer).slice();
      return () => bytes.slice().buffer;
    }
    case 'view': {
      const bytes = viewedBytes(original as ArrayBufferView).slice();
      if (prototype === Buffer.prototype) return () => Buffer.from(bytes);
      const View = (prototype as object).constructor as new (buffer: ArrayBuffer) => object;
      return () => new View(bytes.slice().buffer);
    }
  }
}

/** Only the viewed range: a small Buffer lies in a pool, among other people's bytes. */
export function viewedBytes({ buffer, byteOffset, byteLength }: ArrayBufferView): Uint8Array {
  return new Uint8Array(buffer, byteOffset, byteLength);
}

export function timeOf(date: object): number {
  return NativeDate.prototype.getTime.call(date);
}

export function blankError(): Error {
  const error = new Error();
  delete error.stack;
  return error;
}
