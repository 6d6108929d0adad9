import type { Claim, LookupResult, Receipt } from '../backends/backend.js';
import type { EntryId } from '../keys/key.js';
import type { MaybePromise } from '../util/steps.js';

export interface Traced {
  readonly cache?: string;
  /** `Class.method`. */
  readonly method?: string;
  readonly key?: EntryId;
}

/** `join` is a wait for another caller's load. The others are waits for a store. */
export type WaitKind =
  'read' | 'claim' | 'fill' | 'release' | 'checkpoint' | 'write' | 'invalidate' | 'join';

/** How a span has ended: in a word, or with an error. */
export type SpanOutcome = string | { readonly error: unknown };

export interface LoadSpan {
  /** Runs code of the method, whose own spans then nest under this one. */
  run<T>(work: () => T): T;
  end(outcome: SpanOutcome): void;
}

export interface Tracer {
  load(about: Traced): LoadSpan;
  /**
   * Begins a wait, and gives the function that ends it. An outcome of `undefined` means that there was
   * no wait after all.
   */
  wait(kind: WaitKind, about: Traced): (outcome: SpanOutcome | undefined) => void;
}

export const outcomeOfFill = (receipt: Receipt | undefined): string =>
  receipt ? 'stored' : 'not stored';

export const outcomeOfClaim = ({ kind }: Claim): string => kind;

/** An entry with no observed versions is a near copy, whose read was no wait. */
export const outcomeOfRead = ({ entry }: LookupResult): string | undefined =>
  entry ? entry.observed && 'hit' : 'miss';

/** Traces work that has just begun, if it is a promise, and passes it on. */
export function traced<T>(
  tracer: Tracer | undefined,
  kind: WaitKind,
  about: Traced,
  work: MaybePromise<T>,
  outcomeOf: (result: T) => SpanOutcome | undefined = () => 'done',
): MaybePromise<T> {
  if (tracer === undefined || !(work instanceof Promise)) return work;
  const end = tracer.wait(kind, about);
  work.then(
    (result) => end(outcomeOf(result)),
    (error: unknown) => end({ error }),
  );
  return work;
}
