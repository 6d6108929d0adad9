import { CachingError } from '../util/errors.js';
import { classNameOf } from './ancestry.js';
import type { EncodedClass } from './class-option.js';
import type { ClassRegistry } from './class-registry.js';
import { classify, isObject, type Readable } from './classify.js';
import { Inexact } from './libraries/library-class.js';
import { Part } from './part.js';
import { checkSharing, refuseIfTracked } from './unfaithful.js';

/** Deeper values are restored without recursion. */
export const MAX_TREE_DEPTH = 64;

interface Walk {
  /** Each object once, after its children except in a cycle. The root is last. */
  parts: Part[];
  /** Whether the value is shallow and no copied object occurs twice. */
  isTree: boolean;
}

/** Takes a value apart, on a stack of its own so that depth is no limit. */
export function walk(root: object, classes: ClassRegistry): Walk {
  const first = open(root, undefined, classes);
  const seen = new Map<object, Part>().set(root, first);
  const path = [first];
  const parts: Part[] = [];
  let isTree = true;

  for (let parent = path.at(-1); parent; parent = path.at(-1)) {
    if (parent.walked === parent.children.length) {
      parent.index = parts.push(parent) - 1;
      path.pop();
      continue;
    }
    const position = parent.walked++;
    const child = parent.children[position];
    if (!isObject(child) || isOwnConstructor(parent, position)) continue;

    let part = seen.get(child);
    if (!part) {
      seen.set(child, (part = open(child, parent, classes)));
      if (path.push(part) > MAX_TREE_DEPTH) isTree = false;
    } else if (part.shape.kind === 'encoded' && part.index < 0) {
      if ('identity' in part.shape.option)
        refuseIfTracked(child, undefined, 'leads back to itself');
      throw badEncode(part.shape.option, 'returned data that leads back to the instance');
    } else if (part.shape.kind === 'encoded' || part.shape.kind === 'readable') {
      isTree = false;
    }
    parent.children[position] = part;
  }
  return { parts, isTree };
}

/** What to throw when taking a value apart has thrown. */
export function readFailure(cause: unknown): CachingError {
  if (cause instanceof CachingError) return cause;
  return new CachingError(
    'UNSTORABLE_VALUE',
    'Reading the value threw, as a revoked Proxy or a detached buffer does. Return plain data.',
    { cause },
  );
}

function open(source: object, parent: Part | undefined, classes: ClassRegistry): Part {
  const shape = classify(source, classes);
  switch (shape.kind) {
    case 'readable':
      return new Part(source, shape, childrenOf(shape), parent);
    case 'encoded':
      return new Part(source, shape, [encode(source, shape.option, classes)], parent);
    case 'consumable':
      throw new CachingError(
        'UNSTORABLE_VALUE',
        `The value holds a stream or an iterator (in ${classNameOf(Reflect.getPrototypeOf(source))}), ` +
          'which can be read only once. Read it into a Buffer or an array first.',
      );
    default: {
      const part = new Part(source, shape, [], parent);
      if (shape.kind === 'hidden') checkSharing(part, shape.reason, classes);
      return part;
    }
  }
}

function childrenOf({ items, properties }: Readable): unknown[] {
  const children = new Array<unknown>(items.length + properties.length);
  for (let i = 0; i < items.length; i++) children[i] = items[i];
  for (let i = 0; i < properties.length; i++) children[items.length + i] = properties[i].value;
  return children;
}

/** A class that an instance names is no state of the instance, and so no cause for a warning. */
function isOwnConstructor({ shape, children }: Part, position: number): boolean {
  return (
    typeof children[position] === 'function' &&
    shape.kind === 'readable' &&
    shape.properties[position - shape.items.length]?.key === 'constructor'
  );
}

function encode(source: object, option: EncodedClass, classes: ClassRegistry): unknown {
  let data: unknown;
  try {
    data = option.encode(source);
  } catch (cause) {
    if ('identity' in option) {
      const reason = cause instanceof Inexact ? cause.message : 'threw when it was rebuilt';
      refuseIfTracked(source, undefined, reason);
      throw readFailure(cause);
    }
    throw badEncode(option, 'threw', { cause });
  }
  if (isObject(data) && classes.find(Reflect.getPrototypeOf(data)) === option) {
    throw badEncode(option, 'returned an instance of the same class');
  }
  return data;
}

function badEncode(option: EncodedClass, what: string, options?: ErrorOptions): CachingError {
  return new CachingError(
    'UNSTORABLE_VALUE',
    `The encode function of ${option.type.name} ${what}. Make it return plain data.`,
    options,
  );
}
