import { CachingError } from '../util/errors.js';
import { classNameOf } from './ancestry.js';
import type { ClassRegistry } from './class-registry.js';
import { isObject } from './classify.js';
import { Layouts } from './layouts.js';
import { isDeferred } from './one-shot.js';
import type { Part } from './part.js';
import { graphSnapshot, ordinarySnapshot, treeSnapshot } from './snapshots.js';
import { blame } from './unfaithful.js';
import { readFailure, walk } from './walk.js';

/** Takes snapshots of values for one app. `restore` turns a snapshot into a value again. */
export class Copier {
  private readonly warned = new WeakMap<object, Set<string | undefined>>();

  private readonly layouts: Layouts;

  constructor(
    private readonly classes: ClassRegistry,
    private readonly warn: (message: string) => void,
  ) {
    this.layouts = new Layouts(classes);
  }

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
    const tape = this.layouts.flatten(value);
    if (tape !== undefined) return ordinarySnapshot(value, tape);
    if (isDeferred(value)) {
      throw new CachingError(
        'UNSTORABLE_VALUE',
        'The value is a promise or an Observable. Wait for its result, and store that.',
      );
    }
    const { parts, isTree } = walk(value, this.classes);
    for (const part of parts) {
      if (part.shape.kind === 'hidden') this.warnOnce(part, part.shape.reason);
    }
    return isTree ? treeSnapshot(parts[parts.length - 1]) : graphSnapshot(parts);
  }

  private warnOnce(part: Part, reason: string): void {
    const { prototype, why, type } = blame(part, reason);
    const key = prototype ?? Object.prototype;
    const types = this.warned.get(key) ?? new Set();
    if (types.has(type)) return;
    this.warned.set(key, types.add(type));

    const listed = type ?? 'ItsClass';
    this.warn(
      `A cached ${prototype ? classNameOf(prototype) : 'object'} cannot be copied, because ${why}. ` +
        'All callers share that, and see what any of them changes. ' +
        (type ? 'Add' : 'Return plain data, or give it a class and add') +
        ` { type: ${listed}, encode, decode } to the module's "classes" option to copy it, ` +
        `or { type: ${listed}, share: true } if sharing is safe.`,
    );
  }
}
