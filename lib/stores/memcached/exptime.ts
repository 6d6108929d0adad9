/** The longest relative expiry, in seconds. Anything longer is read as a time since 1970. */
const LONGEST_RELATIVE = 30 * 24 * 60 * 60;
/** The latest expiry, as a signed 32-bit number. Anything later wraps into the past. */
const LATEST_ABSOLUTE = 2 ** 31 - 1;
/** The server's clock moves in whole seconds, and may be a tick behind. */
const MARGIN = 2;
const NEVER = 0;

/** When the server may drop a value: never early, since the record holds the exact time. */
export function exptimeOf(ttl: number, serverTime: number): number {
  const seconds = Math.ceil(ttl / 1000) + MARGIN;
  if (seconds <= LONGEST_RELATIVE) return seconds;
  const absolute = Math.ceil(serverTime / 1000) + seconds;
  return absolute <= LATEST_ABSOLUTE ? absolute : NEVER;
}
