/*
 * A method is wrapped once for all apps, so each instance must know its own app. Nest tells it: the
 * class asks for one more, optional, property to be injected, and that property's setter has the app
 * bind the instance. This works in every scope, and leaves an instance made with `new` unbound.
 */
import { Inject, Optional } from '@nestjs/common';
import type { CacheTransactions } from '../../transactions/cache-transactions.js';

/** The token of the app's `Host`, and the property that it is injected into. */
export const HOST = Symbol.for('nestjs-caching:host');
export const BINDING = Symbol.for('nestjs-caching:binding');

export interface Host {
  attach(instance: object): void;
}

export interface Invoker {
  invoke(target: unknown, args: unknown[]): unknown;
}

/** What runs each decorated method of one class in one app. */
export interface Binding {
  readonly invokers: { get(method: object): Invoker | undefined };
  readonly transactions: CacheTransactions | undefined;
}

/**
 * The bindings of instances that froze themselves, and of those that may do so before they are bound
 * for good.
 */
const aside = new WeakMap<object, Binding>();

export function requestBinding(prototype: object): void {
  if (HOST in prototype) return;
  Object.defineProperty(prototype, HOST, {
    configurable: true,
    set(this: object, host: Partial<Host>) {
      // In a test without the module, an auto-mocker may put anything here.
      host.attach?.(this);
    },
  });
  Inject(HOST)(prototype, HOST);
  Optional()(prototype, HOST);
}

export function bind(instance: object, binding: Binding): void {
  const bound = Reflect.defineProperty(instance, BINDING, { value: binding, configurable: true });
  if (!bound) aside.set(instance, binding);
}

/** Binds an instance until `bind` does. `undefined` ends that. */
export function bindForNow(instance: object, binding: Binding | undefined): void {
  if (binding === undefined) aside.delete(instance);
  else aside.set(instance, binding);
}

export function bindingOf(instance: unknown): Binding | undefined {
  return (
    (instance as { [BINDING]?: Binding } | undefined)?.[BINDING] ?? aside.get(instance as object)
  );
}
