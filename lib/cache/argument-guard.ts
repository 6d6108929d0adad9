/*
 * The guard against changed arguments. A key is made at the call, but the method may read its arguments
 * later: after a lookup on a store, or after its own first `await`. By then a caller that did not wait may
 * have changed them, or moved on to another partition, and the result would be stored under a key that is
 * not its own. So:
 *
 * - A method that starts late runs with copies of the arguments whose change shows in the keys.
 * - Once the method has started, the keys are made again before it can have resumed. A change by then is
 *   the caller's doing, and keeps the result out of the cache. What the method itself changes does not.
 */
import { copyArguments, isObject, isOverwritten, restoreArguments } from './arguments.js';

/** The arguments of a call, and the keys that it has made of them. */
export interface KeyedCall {
  readonly args: readonly unknown[];
  /** Whether the keys are made of nothing that can change. */
  readonly hasFixedKeys: boolean;
  /** Whether the caller can change what the method reads: an argument is an object, or a cache has partitions. */
  readonly isMutable: boolean;
  /** Whether the arguments are themselves a key, and so are data of a bounded size. */
  readonly argumentsAreKeys: boolean;
  /** The keys as they were made at the call, as text. */
  keys(): string;
  /** The keys that these arguments would give here and now, or `undefined` if they give none. */
  keysOf(args: readonly unknown[]): string | undefined;
}

interface SavedArguments {
  copies?: unknown[];
  /** For a method that writes: the arguments, with a copy in place of each that was overwritten. */
  forWrite?: readonly unknown[];
}

export class ArgumentGuard {
  private isLate = false;
  private isLeftBehind = false;
  private keyChanged = false;
  private started?: { readonly args: readonly unknown[]; readonly keys: string | undefined };

  constructor(
    private readonly call: KeyedCall,
    private readonly saved: SavedArguments = {},
  ) {}

  /** Whether the result may belong to other keys, so that it must be neither stored nor shared. */
  get hasKeyChanged(): boolean {
    if (this.isLeftBehind) this.check();
    return this.keyChanged;
  }

  /** A guard for another run of the same call, as each subscription to an Observable is. */
  forAnotherRun(): ArgumentGuard {
    return new ArgumentGuard(this.call, this.saved);
  }

  /** Call this before the caller resumes, if the method may start after that. */
  save(isWrite = false): void {
    const { call, saved } = this;
    this.isLate = true;
    if (saved.copies !== undefined || !call.args.some(isObject)) return;
    const copies = (saved.copies = copyArguments(call.args, call.argumentsAreKeys));
    if (!isWrite) return;
    // A write must not save the next call's data. What is overwritten before the caller has awaited
    // anything is such data, whether or not the key shows it.
    Promise.resolve()
      .then(() => {
        saved.forWrite = call.args.map((now, index) =>
          isOverwritten(now, copies[index]) ? copies[index] : now,
        );
      })
      .catch(() => undefined);
  }

  /** Runs the method with the arguments that the keys promise. Those of a load are watched from then on. */
  run<T>(method: (args: readonly unknown[]) => T, isLoad = true): T {
    const { call } = this;
    if (call.hasFixedKeys) return method(call.args);
    const args = this.isLate ? this.restored() : call.args;
    if (!isLoad || !call.isMutable) return method(args);
    void Promise.resolve().then(() => this.check());
    try {
      return method(args);
    } finally {
      this.started = { args, keys: call.keysOf(args) };
    }
  }

  /** Compares the keys with those at the method's start. Call it where only the caller can have run since. */
  check(): void {
    const { started, call } = this;
    if (started?.keys !== undefined && started.keys !== call.keysOf(started.args))
      this.keyChanged = true;
  }

  /** The keys at the call, and those of the arguments as the method has left them. */
  keysBeforeAndAfter(): [string, string | undefined] | undefined {
    const { started, call } = this;
    return started && [call.keys(), call.keysOf(started.args)];
  }

  /** The caller has had a stale entry and has moved on, so it may change its arguments at any time. */
  leaveBehind(): void {
    this.isLeftBehind = true;
  }

  private restored(): readonly unknown[] {
    const { call, saved } = this;
    const args = restoreArguments(saved.forWrite ?? call.args, saved.copies, call.keys(), (each) =>
      call.keysOf(each),
    );
    if (args === undefined) this.keyChanged = true;
    return args ?? call.args;
  }
}
