import { CachePut } from 'nestjs-caching';
import { boot, compile } from '../support/app.js';

type Method = (...args: any[]) => unknown;

/** Boots `type` with `key` on a `@CachePut` of one method, applied after any other decorator. */
export async function bootWithKey(type: new () => object, methodName: string, key: string) {
  decorate(type, methodName, key);
  const { get, manager } = await boot({ providers: [type] });
  return {
    call: async (...args: unknown[]) => (get(type)[methodName] as Method)(...args),
    has: (expected: unknown) => manager.getCache('keys').has(expected),
  };
}

export async function compileWithKey(type: new () => object, methodName: string, key: string) {
  decorate(type, methodName, key);
  const { module } = await compile({ providers: [type] });
  await module.close();
}

/** A new class each time, since a decorator changes the one that it is put on. */
export function subject() {
  return class Subject {
    run(a: unknown, b: unknown) {
      return 'done';
    }
  };
}

/** Expects `key`, over the parameters `#a` and `#b`, to evaluate to `expected`. */
export async function expectKey(key: string, args: unknown[], expected: unknown) {
  const { call, has } = await bootWithKey(subject(), 'run', key);
  await call(...args);
  expect(await has(expected)).toBe(true);
}

/** What the call throws. The app must boot. */
export async function callError(key: string, ...args: unknown[]): Promise<any> {
  const { call } = await bootWithKey(subject(), 'run', key);
  return errorOf(call(...args));
}

export function bootError(key: string): Promise<any> {
  return errorOf(compileWithKey(subject(), 'run', key));
}

export function errorOf(attempt: Promise<unknown>): Promise<any> {
  return attempt.then(
    () => Promise.reject(new Error('Expected a failure')),
    (error: unknown) => error,
  );
}

function decorate({ prototype }: { prototype: any }, methodName: string, key: string) {
  const descriptor = Object.getOwnPropertyDescriptor(prototype, methodName);
  const decorators = [CachePut('keys', { key }) as MethodDecorator];
  Object.defineProperty(
    prototype,
    methodName,
    Reflect.decorate(decorators, prototype, methodName, descriptor),
  );
}
