import type { Clock } from '../../options/clock.js';
import { type Duration, signedDuration } from '../../options/duration.js';

/** A clock that moves only when told to. */
export interface ManualClock extends Clock {
  /** Moves the time by milliseconds, or by text such as `'10m'`. It fires no timers. */
  advance(by: Duration): void;
}

/** For the `clock` option. `start` is in milliseconds since 1970. */
export function manualClock(start = 1_700_000_000_000): ManualClock {
  let time = start;
  return {
    now: () => time,
    advance: (by) => void (time += signedDuration(by, 'The argument of advance()')),
  };
}
