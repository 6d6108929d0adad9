import { createHash } from 'node:crypto';
import { CachingError } from '../../errors.js';
import type { EncodedClass } from '../class-registry.js';
import { builtInNameOf, classNameOf, ownConstructor, sourceOf } from '../lineage.js';

/** What a class id stands for. */
export type Known =
  | { role: 'prototype'; target: object }
  | { role: 'constructor'; target: object }
  | { role: 'encoded'; target: EncodedClass };

/** 72 bits. */
const FINGERPRINT_LENGTH = 12;

/**
 * The classes of one cache. An id is a name and a fingerprint of the source, so it is the same in every
 * process of one build, and differs for a namesake or for a class that has changed.
 */
export class KnownClasses {
  private readonly ids = new WeakMap<object, string>();
  /** Null once two classes have had the id: a stored entry could then be of either. */
  private readonly byId = new Map<string, Known | null>();

  constructor(encoded: readonly EncodedClass[]) {
    for (const target of encoded) this.learn({ role: 'encoded', target });
  }

  find(id: string): Known | undefined {
    return this.byId.get(id) ?? undefined;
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

  private learn(known: Known): string {
    const hash = createHash('sha256').update(JSON.stringify([known.role, ...traitsOf(known)]));
    const id = `${nameOf(known)}#${hash.digest('base64url').slice(0, FINGERPRINT_LENGTH)}`;
    this.ids.set(known.target, id);
    this.byId.set(id, this.byId.has(id) ? null : known);
    return id;
  }
}

function nameOf({ role, target }: Known): string {
  if (role === 'prototype') return classNameOf(target);
  return String(role === 'encoded' ? target.type.name : (target as { name: unknown }).name);
}

function traitsOf({ role, target }: Known): unknown[] {
  if (role === 'constructor') return [sourceOf(target)];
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
