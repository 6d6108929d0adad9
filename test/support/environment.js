/* jest's Node environment, without two costs that slow every test. */
import { AsyncLocalStorage } from 'node:async_hooks';
import { runInContext } from 'node:vm';
import { TestEnvironment } from 'jest-environment-node';

/** Built-ins that no test replaces, unlike `Date` and the timers. */
const CONSTANT = `Array, ArrayBuffer, BigInt, Boolean, Buffer, Error, Float64Array, Int32Array, JSON, Map, Math,
  Number, Object, Promise, Proxy, Reflect, RegExp, Set, String, Symbol, Uint8Array, Uint32Array, WeakMap, WeakSet`;

const storages = new Set();

for (const name of ['run', 'enterWith']) {
  const original = AsyncLocalStorage.prototype[name];
  AsyncLocalStorage.prototype[name] = function (...args) {
    storages.add(this);
    return original.apply(this, args);
  };
}

export default class Environment extends TestEnvironment {
  /** In jest's sandbox, each read of a global goes through a Proxy. That of a constant does not. */
  async setup() {
    await super.setup();
    runInContext(`const { ${CONSTANT} } = globalThis;`, this.getVmContext());
  }

  /** jest-circus leaves a storage on for each file, and before Node 24 every promise pays for all of them. */
  async teardown() {
    for (const storage of storages) storage.disable();
    storages.clear();
    await super.teardown();
  }
}

// A worker's last message is jest's request to end. Left to drain, it would wait out the timers that closed clients
// leave behind, and on a busy machine miss jest's deadline. That an app lets its process end has tests of its own.
const END_OF_WORK = 2;
if (process.env.JEST_WORKER_ID && process.send)
  process.on('message', ([type]) => type === END_OF_WORK && process.exit());
