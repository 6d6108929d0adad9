/*
 * Patches a method of another library. Several apps may patch one method and close in any order, so they share
 * one wrapper, which is removed with its last hook. Nest tells nobody of a boot that has failed, so a wrapper
 * holds its hooks weakly: a hook lasts only for as long as somebody keeps the function that undoes it.
 */
import type { EventEmitter } from 'node:events';

type InterceptedMethod = (this: unknown, ...args: unknown[]) => unknown;
type Hook = (proceed: (...args: unknown[]) => unknown, args: unknown[], self: unknown) => unknown;

class Patch {
  /** The outermost comes first. */
  hooks: readonly WeakRef<Hook>[] = [];
  /** There is none if the method was inherited. */
  private readonly replaced: PropertyDescriptor | undefined;

  constructor(
    private readonly target: Record<string, InterceptedMethod>,
    private readonly name: string,
  ) {
    const original = target[name];
    const call = (
      hooks: Patch['hooks'],
      index: number,
      self: unknown,
      args: unknown[],
    ): unknown => {
      if (index === hooks.length) return original.apply(self, args);
      const proceed = (...given: unknown[]): unknown => call(hooks, index + 1, self, given);
      const hook = hooks[index].deref();
      return hook ? hook(proceed, args, self) : proceed(...args);
    };
    const present = (): Patch['hooks'] => this.hooks;
    const wrapper: InterceptedMethod = function (...args) {
      return call(present(), 0, this, args);
    };
    this.replaced = Object.getOwnPropertyDescriptor(target, name);
    patches.set(wrapper, this);
    Object.defineProperty(target, name, {
      value: wrapper,
      writable: true,
      configurable: true,
      enumerable: this.replaced?.enumerable ?? false,
    });
  }

  /** The patch whose wrapper is the method now. Another library may have wrapped that in turn. */
  static on(target: Record<string, InterceptedMethod>, name: string): Patch | undefined {
    return Object.hasOwn(target, name) ? patches.get(target[name]) : undefined;
  }

  remove(hook: WeakRef<Hook>): void {
    const { target, name } = this;
    this.hooks = this.hooks.filter((other) => other !== hook);
    for (let top; (top = Patch.on(target, name))?.hooks.length === 0;) {
      if (top?.replaced) Object.defineProperty(target, name, top.replaced);
      else delete target[name];
    }
  }
}

const patches = new WeakMap<object, Patch>();
const collected = new FinalizationRegistry<[WeakRef<Patch>, WeakRef<Hook>]>(([patch, hook]) =>
  patch.deref()?.remove(hook),
);

/** Puts `around` in front of a method, and gives the function that undoes it. Keep that function. */
export function intercept<Self, Args extends unknown[], Result>(
  target: object,
  name: string,
  around: (proceed: (...args: Args) => Result, args: Args, self: Self) => Result,
): () => void {
  const methods = target as Record<string, InterceptedMethod>;
  const patch = Patch.on(methods, name) ?? new Patch(methods, name);
  const hook = new WeakRef(around as unknown as Hook);
  patch.hooks = [hook, ...patch.hooks];
  collected.register(around, [new WeakRef(patch), hook], around);
  return () => {
    collected.unregister(around);
    patch.remove(hook);
  };
}

/** The last object in a chain of prototypes that has a method, where one patch serves every subclass. */
export function definerOf(object: unknown, name: string): object | undefined {
  if (typeof object !== 'object' || object === null) return undefined;
  return (
    definerOf(Reflect.getPrototypeOf(object), name) ??
    (Object.hasOwn(object, name) ? object : undefined)
  );
}

/** The patches of one follower, which are undone together. */
export class Patches {
  /** Whether every method was there to be patched. */
  isComplete = true;
  private readonly undos = new Set<() => void>();

  add<Self, Args extends unknown[] = unknown[], Result = unknown>(
    target: object | undefined,
    name: string,
    around: (proceed: (...args: Args) => Result, args: Args, self: Self) => Result,
  ): void {
    if (target && typeof Reflect.get(target, name) === 'function')
      this.undos.add(intercept(target, name, around));
    else this.isComplete = false;
  }

  /** A connection may outlive the app, and must not keep it alive. */
  once(emitter: Partial<EventEmitter>, event: string, listener: () => void): void {
    const undo = (): void => void emitter.off?.(event, heard);
    const heard = (): void => (this.undos.delete(undo), listener());
    if (emitter.once?.(event, heard)) this.undos.add(undo);
  }

  undo(): void {
    for (const undo of this.undos) undo();
    this.undos.clear();
  }
}
