/** A source of time. */
export interface Clock {
  /** Milliseconds since any fixed moment. */
  now(): number;
}

/** Looks `Date` up on each call, so that it follows fake timers. */
export const systemClock: Clock = { now: () => Date.now() };
