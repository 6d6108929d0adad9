/*
 * What becomes of an object that cannot be copied faithfully. It is never half restored. Where
 * sharing it could change data, the whole value is not cached: that is so for whatever an ORM
 * tracks, lies in such an object or holds one, and for a row that has been given a getter. Any
 * other is shared in memory, with a warning, and cannot become bytes. Only the user can ask for
 * more sharing, with `copy: false` or `share: true`.
 */
import { types } from 'node:util';
import { CachingError, quote } from '../util/errors.js';
import { ancestryOf, classNameOf, isClassless, PRIVATE_FIELDS } from './ancestry.js';
import type { ClassRegistry } from './class-registry.js';
import { isObject } from './classify.js';
import { ormOf } from './libraries/orms.js';
import { hasLazyGetter } from './libraries/typeorm.js';
import type { Part } from './part.js';

/** A shared object may lead to a whole app, so only its nearest objects are searched. */
const MAX_SEARCHED = 1_000;

/** Throws unless callers may share an object that cannot be copied, because it `reason`. */
export function checkSharing(part: Part, reason: string, classes: ClassRegistry): void {
  refuseIfTracked(part.source, part.parent, reason);
  refuseIfRow(part.source);

  const found = new Set<object>().add(part.source);
  for (const object of found) {
    if (!types.isProxy(object) && classes.find(Reflect.getPrototypeOf(object))) continue;
    refuseIfTracked(object, undefined, `lies in an object that ${reason}`);
    if (found.size > MAX_SEARCHED) continue;
    for (const member of membersOf(object)) if (isObject(member)) found.add(member);
  }
}

/** An object with fields and a getter of its own is a row with a computed field, and callers change rows. */
function refuseIfRow(source: object): void {
  if (typeof source === 'function' || types.isProxy(source)) return;
  if (ancestryOf(Reflect.getPrototypeOf(source)).hidden !== undefined) return;
  const own = Object.entries(Object.getOwnPropertyDescriptors(source));
  const [getter] =
    own.find(
      ([key, own]) => own.get !== undefined && !hasLazyGetter(source, key) && key !== 'stack',
    ) ?? [];
  const hasFields = own.some(
    ([, { writable, enumerable, value }]) => writable && enumerable && typeof value !== 'function',
  );
  if (getter === undefined || !hasFields) return;
  throw new CachingError(
    'UNSTORABLE_VALUE',
    `An instance of ${nameOf(source)} cannot be copied, because it has a function or an accessor as an own property, such as ${quote(getter)}. ` +
      "It is not cached, since callers that shared it would see each other's changes. " +
      'Declare the getter in the class, or assign its value to a field.',
  );
}

/** Throws if an ORM tracks the object, or one that it lies in. `reason` completes "it …". */
export function refuseIfTracked(source: object, parent: Part | undefined, reason: string): void {
  let tracked = source;
  let orm = ormOf(source);
  for (let holder = parent; holder && !orm; holder = holder.parent) {
    // What a user's `encode` lets out of such an object is no longer the ORM's.
    if (holder.shape.kind === 'encoded' && !('identity' in holder.shape.option)) return;
    orm = ormOf((tracked = holder.source));
  }
  if (!orm) return;

  const why = tracked === source ? reason : `holds something that ${reason}`;
  throw new CachingError(
    'UNSTORABLE_VALUE',
    `${orm.name} tracks an instance of ${nameOf(tracked)} that cannot be copied, because it ${why}. ` +
      'It is not cached, since callers that shared it could lose or repeat writes. ' +
      `Return plain data, from ${orm.plain}.`,
  );
}

function membersOf(object: object): unknown[] {
  if (typeof object === 'function' || types.isProxy(object) || ArrayBuffer.isView(object))
    return [];
  if (types.isMap(object)) return [...Map.prototype.values.call(object)];
  if (types.isSet(object)) return [...Set.prototype.values.call(object)];
  return Reflect.ownKeys(object).map(
    (key): unknown => Reflect.getOwnPropertyDescriptor(object, key)?.value,
  );
}

/** What to tell the user of an object that cannot be copied. */
export interface Blame {
  /** The prototype of the outermost instance around it, which is the one that the user knows. */
  prototype: object | undefined;
  /** Completes "because …". */
  why: string;
  /** The class to list in `classes`, if there is one. */
  type: string | undefined;
}

export function blame(part: Part, reason: string): Blame {
  let outermost = isInstance(part) ? part : undefined;
  let field: unknown;
  for (let inner = part; inner.parent; inner = inner.parent) {
    const { parent } = inner;
    if (parent.shape.kind !== 'readable' || !isInstance(parent)) continue;
    outermost = parent;
    field = parent.shape.properties[inner.position - parent.shape.items.length]?.key;
  }
  if (!outermost) return { prototype: undefined, why: `it ${reason}`, type: undefined };

  const prototype = Reflect.getPrototypeOf(outermost.source) as object;
  if (outermost === part) return { prototype, why: `it ${reason}`, type: nameOf(part.source) };

  // Such a class needs an entry wherever it occurs. Any other may be a detail of its holder.
  const needsEntry =
    part.shape.kind === 'shared' ||
    ancestryOf(Reflect.getPrototypeOf(part.source)).hidden === PRIVATE_FIELDS;
  const type = nameOf((needsEntry ? part : outermost).source);
  const holder = typeof field === 'string' ? `its field ${quote(field)}` : 'it';
  const held = needsEntry ? `an instance of ${type}, which` : 'something that';
  return { prototype, why: `${holder} holds ${held} ${reason}`, type };
}

function isInstance({ source, shape }: Part): boolean {
  if (typeof source === 'function' || isClassless(Reflect.getPrototypeOf(source))) return false;
  return shape.kind !== 'readable' || !['Array', 'Map', 'Set'].includes(nameOf(source));
}

/** All of Mongoose's models are named `model`. */
function nameOf(source: object): string {
  const prototype = Reflect.getPrototypeOf(source);
  const modelName: unknown = Reflect.get(Object(prototype?.constructor) as object, 'modelName');
  return typeof modelName === 'string' ? modelName : classNameOf(prototype);
}
