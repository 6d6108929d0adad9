import { createHash } from 'node:crypto';
import { CachingError } from '../../util/errors.js';
import { ancestryOf, builtInNameOf, classNameOf, ownConstructor, sourceOf } from '../ancestry.js';
import type { EncodedClass } from '../class-option.js';
import type { ClassRegistry } from '../class-registry.js';
import type { Property } from '../classify.js';
import { libraryClassOf } from '../libraries/index.js';
import type { LibraryClass } from '../libraries/library-class.js';
import { URL_CLASSES } from '../libraries/url.js';

/** What a class id stands for. */
export type Known =
  | { role: 'prototype'; target: object }
  | { role: 'constructor'; target: object }
  | { role: 'encoded'; target: EncodedClass };

/** 72 bits. */
const FINGERPRINT_LENGTH = 12;

/** A class with more fields than this is a dictionary, whose keys are data and are not kept. */
const MAX_FIELDS = 4_096;
const ANY_FIELDS = 'any';

/** The keys of an array that has holes or other properties. */
const ELEMENT = /^(?:\d+|length)$/;

/**
 * The classes of one cache. An id is a name and a fingerprint of the source, so it is the same in every
 * process of one build, and differs for a namesake or for a class that has changed. A field that is only
 * declared may leave no trace in the source, so the fields of each class are learned as well.
 */
export class KnownClasses {
  private readonly ids = new WeakMap<object, string>();
  /** Null once two classes have had the id: a stored entry could then be of either. */
  private readonly byId = new Map<string, Known | null>();

  private readonly fields = new WeakMap<object, Set<PropertyKey> | typeof ANY_FIELDS>();
  /** Bare classes, learned when an entry names them: an ORM may add to a prototype after the boot. */
  private readonly listed: Set<Known>;

  constructor(
    classes: ClassRegistry,
    /** Called when an id no longer stands for one class. */
    private readonly onClash?: () => void,
  ) {
    for (const target of [...classes.encoded(), ...URL_CLASSES]) {
      this.learn({ role: 'encoded', target });
    }
    this.listed = new Set(
      classes.bare.flatMap((type): Known[] => [
        { role: 'prototype', target: type.prototype as object },
        { role: 'constructor', target: type },
      ]),
    );
    for (const { prototype } of classes.bare) this.fields.set(prototype as object, ANY_FIELDS);
  }

  find(id: string): Known | undefined {
    if (!this.byId.has(id)) this.learnListed(id);
    return this.byId.get(id) ?? undefined;
  }

  noteFields(prototype: object, properties: readonly Property[]): void {
    const seen = this.fields.get(prototype) ?? new Set();
    if (seen === ANY_FIELDS) return;
    for (const { key } of properties) if (!isElement(prototype, key)) seen.add(key);
    this.fields.set(prototype, seen.size > MAX_FIELDS ? ANY_FIELDS : seen);
  }

  /** Another field may come from another version, whose decorators, such as `@Exclude()`, are not here. */
  knowsFields(prototype: object, properties: readonly Property[]): boolean {
    const seen = this.fields.get(prototype);
    return (
      seen === ANY_FIELDS ||
      properties.every(({ key }) => seen?.has(key) || isElement(prototype, key))
    );
  }

  /** Learns the class, if it is new. */
  idOf(known: Known): string {
    const id = this.ids.get(known.target) ?? this.learn(known);
    if (this.byId.get(id)) return id;
    throw new CachingError(
      'UNSTORABLE_VALUE',
      `Two classes in this cache are named ${nameOf(known)} and have the same source, so stored ` +
        'instances could not be told apart. Rename one; for a mixin, declare a subclass for each use.',
    );
  }

  private learnListed(id: string): void {
    for (const listed of this.listed) {
      const library = listed.role === 'prototype' && libraryClassOf(listed.target);
      const known: Known = library ? { role: 'encoded', target: library } : listed;
      if (!id.startsWith(`${nameOf(known)}#`)) continue;
      this.listed.delete(listed);
      if (!this.ids.has(known.target)) this.learn(known);
    }
  }

  private learn(known: Known): string {
    const hash = createHash('sha256').update(JSON.stringify([known.role, ...traitsOf(known)]));
    const id = `${nameOf(known)}#${hash.digest('base64url').slice(0, FINGERPRINT_LENGTH)}`;
    this.ids.set(known.target, id);
    if (this.byId.has(id)) this.onClash?.();
    this.byId.set(id, this.byId.has(id) ? null : known);
    return id;
  }
}

function isElement(prototype: object, key: PropertyKey): boolean {
  if (typeof key !== 'string' || !ELEMENT.test(key)) return false;
  const ancestry = ancestryOf(prototype);
  return ancestry.hidden === undefined && ancestry.base === 'array';
}

function nameOf({ role, target }: Known): string {
  if (role === 'prototype') return classNameOf(target);
  return String(role === 'encoded' ? target.type.name : (target as { name: unknown }).name);
}

function traitsOf({ role, target }: Known): unknown[] {
  if (role === 'constructor') return [sourceOf(target)];
  if (role === 'encoded' && 'identity' in target) {
    // Node's own classes differ from one of its versions to the next, and their text does not.
    const library = target as LibraryClass;
    const chain = URL_CLASSES.includes(library) ? [] : chainOf(target.type.prototype as object);
    return [library.identity, ...chain];
  }
  if (role === 'encoded') {
    // eslint-disable-next-line @typescript-eslint/unbound-method -- read, not called
    return [sourceOf(target.encode), ...chainOf(target.type.prototype as object)];
  }
  if (!isDistinct(target)) {
    throw new CachingError(
      'UNSTORABLE_VALUE',
      'The value holds an object that inherits from an anonymous class or from plain data, which ' +
        'another process could not identify. Give it a named class, or return plain data.',
    );
  }
  return chainOf(target);
}

/** Anonymous classes and data prototypes come from factories, whose products all look alike. */
function isDistinct(prototype: object): boolean {
  const type = ownConstructor(prototype);
  return type ? type.name !== '' : methodsOf(prototype).length > 0;
}

/** It ends at the first built-in, whose members differ between versions of Node. */
function chainOf(prototype: object): unknown[] {
  const chain: unknown[] = [];
  for (let link: object | null = prototype; link !== null; link = Reflect.getPrototypeOf(link)) {
    const builtIn = builtInNameOf(link);
    if (builtIn !== undefined) return [...chain, builtIn];
    const type = ownConstructor(link);
    chain.push([type?.name, type && sourceOf(type), ...methodsOf(link)]);
  }
  return chain;
}

/** Names only, as tracing tools wrap methods. They tell apart classes that are written as functions. */
function methodsOf(prototype: object): string[] {
  return Object.entries(Object.getOwnPropertyDescriptors(prototype))
    .filter(([, member]) => !('value' in member) || typeof member.value === 'function')
    .map(([name]) => name)
    .sort();
}
