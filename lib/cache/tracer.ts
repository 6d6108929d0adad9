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

export interface LoadSpan {
  /** Runs code of the method, whose own spans then nest under this one. */
  run<T>(work: () => T): T;
  end(outcome: 'stored' | 'not stored' | 'error'): void;
}

export interface Tracer {
  load(about: Traced): LoadSpan;
  /** Gives the function that ends it. With no outcome, it turned out to be no wait. */
  wait(kind: WaitKind, about: Traced): (outcome: string | undefined) => void;
}

export const outcomeOfFill = (receipt: Receipt | undefined): string =>
  receipt ? 'stored' : 'not stored';

export const outcomeOfClaim = ({ kind }: Claim): string => kind;

/** An entry with no observed versions is a near copy, whose read was no wait. */
export const outcomeOfRead = ({ entry }: LookupResult): string | undefined =>
  entry ? entry.observed && 'hit' : 'miss';

/** Passes on work that has just begun. */
export function traced<T>(
  tracer: Tracer | undefined,
  kind: WaitKind,
  about: Traced,
  work: MaybePromise<T>,
  outcomeOf: (result: T) => string | undefined = () => 'done',
): MaybePromise<T> {
  if (tracer === undefined || !(work instanceof Promise)) return work;
  const end = tracer.wait(kind, about);
  work.then(
    (result) => end(outcomeOf(result)),
    () => end('error'),
  );
  return work;
}
