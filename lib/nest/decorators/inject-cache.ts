import { Inject } from '@nestjs/common';
import { text } from '../../options/readers.js';

const PREFIX = 'nestjs-caching:cache:';
const NAMES = Symbol.for('nestjs-caching:injected-names');

/**
 * Every name that any class in this process asks for. Nest needs a provider for each token, so each
 * app provides them all, and opens only those that its own classes use.
 */
export const injectedNames = ((globalThis as { [NAMES]?: Set<string> })[NAMES] ??= new Set());

/** The token that `@InjectCache(name)` injects, for a test to provide a stand-in. */
export function getCacheToken(name: string): symbol {
  return Symbol.for(PREFIX + text(name, 'The name in getCacheToken'));
}

export function cacheNameOf(token: unknown): string | undefined {
  const key = typeof token === 'symbol' ? Symbol.keyFor(token) : undefined;
  return key?.startsWith(PREFIX) ? key.slice(PREFIX.length) : undefined;
}

/** Injects the `Cache` of that name into a constructor parameter or a property. */
export function InjectCache(name: string): PropertyDecorator & ParameterDecorator {
  injectedNames.add(text(name, 'The name in @InjectCache'));
  return Inject(getCacheToken(name));
}
