type InterceptedMethod = (this: unknown, ...args: unknown[]) => unknown;

interface Layer {
  active: boolean;
  /** None when the method was inherited. */
  readonly replaced: PropertyDescriptor | undefined;
}

const layers = new WeakMap<object, Layer>();

/**
 * Puts `around` in front of a method, and gives the function that undoes it. Several apps may wrap
 * one method and stop in any order, so a wrapper that is not on top stays, and passes calls on.
 */
export function intercept<Self, Args extends unknown[], Result>(
  target: object,
  name: string,
  around: (proceed: (...args: Args) => Result, args: Args, self: Self) => Result,
): () => void {
  const methods = target as Record<string, InterceptedMethod>;
  const original = methods[name];
  const layer: Layer = { active: true, replaced: Object.getOwnPropertyDescriptor(target, name) };
  const wrapper: InterceptedMethod = function (...args) {
    if (!layer.active) return original.apply(this, args);
    return around((...given) => original.apply(this, given) as Result, args as Args, this as Self);
  };
  layers.set(wrapper, layer);
  Object.defineProperty(target, name, {
    value: wrapper,
    writable: true,
    configurable: true,
    enumerable: layer.replaced?.enumerable ?? false,
  });

  return () => {
    layer.active = false;
    while (Object.hasOwn(target, name)) {
      const top = layers.get(methods[name]);
      if (top === undefined || top.active) return;
      if (top.replaced) Object.defineProperty(target, name, top.replaced);
      else delete methods[name];
    }
  };
}
