import { CachingError } from '../errors.js';
import type { ClassRegistry } from './class-registry.js';
import { isObject } from './classify.js';
import { classNameOf, isClassless } from './lineage.js';
import { isDeferred } from './one-shot.js';
import { graphSnapshot, treeSnapshot } from './recipes.js';
import { readFailure, walk } from './walk.js';

/** Takes snapshots of values for one app. `restore` turns a snapshot into a value again. */
export class Copier {
  private readonly warned = new WeakSet<object>();

  constructor(
    private readonly classes: ClassRegistry,
    private readonly warn: (message: string) => void,
  ) {}

  /** A private form of the value, which never changes. A primitive is its own snapshot. */
  snapshot(value: unknown): unknown {
    if (!isObject(value)) return value;
    try {
      return this.snapshotObject(value);
    } catch (cause) {
      throw readFailure(cause);
    }
  }

  private snapshotObject(value: object): unknown {
    if (isDeferred(value)) {
      throw new CachingError(
        'UNSTORABLE_VALUE',
        'The value is a promise or an Observable. Wait for its result, and store that.',
      );
    }
    const { parts, isTree } = walk(value, this.classes);
    for (const { source, shape } of parts) {
      if (shape.kind === 'hidden') this.warnOnce(source, shape.reason);
    }
    return isTree ? treeSnapshot(parts[parts.length - 1]) : graphSnapshot(parts);
  }

  private warnOnce(source: object, reason: string): void {
    const prototype = Reflect.getPrototypeOf(source);
    const classless = isClassless(prototype);
    const key = classless ? Object.prototype : (prototype as object);
    if (this.warned.has(key)) return;
    this.warned.add(key);

    const name = classNameOf(prototype);
    const type = classless ? 'ItsClass' : name;
    this.warn(
      `A cached ${classless ? 'object' : name} cannot be copied, because it ${reason}. ` +
        'All callers share it, and see what any of them changes. ' +
        (classless ? 'Return plain data, or give it a class and add' : 'Add') +
        ` { type: ${type}, encode, decode } to the module's "classes" option to copy it, ` +
        `or { type: ${type}, share: true } if sharing is safe.`,
    );
  }
}
