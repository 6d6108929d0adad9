/* The write log of a store that keeps none itself: one value, which is read, changed and swapped whole. */
import { randomBytes } from 'node:crypto';
import { decodeLog, encodeLog, type LogValue } from '../../format/log-value.js';
import type { LogExchange, LogReply } from '../../stores/cache-store.js';
import type { Link } from './connection/link.js';
import { backOff } from './contention.js';

/** After so many lost swaps, a writer ends the log, which makes every checkpoint doubtful. */
const PATIENCE = 16;

export async function exchangeBySwap(
  link: Link,
  key: string,
  exchanges: readonly LogExchange[],
): Promise<LogReply[]> {
  for (let attempt = 1; ; await backOff(attempt++)) {
    const bytes = await link.get(key);
    const insists = attempt > PATIENCE;
    const found = insists ? undefined : decodeLog(bytes);
    const log = found ?? {
      id: randomBytes(8).toString('hex'),
      sequence: 0,
      forgotten: 0,
      writes: new Map(),
    };
    const replies = exchanges.map((exchange) => apply(log, exchange));
    if (found !== undefined && log.sequence === replies[0].count) return replies;
    // The log is ended by a deletion, since a value that the client sent twice could bring an old log back.
    const swap = insists
      ? { key, expected: undefined, value: null, ttl: 0 }
      : { key, expected: bytes ?? null, value: encodeLog(log), ttl: Infinity };
    if (await link.swap(swap)) return replies;
  }
}

function apply(log: LogValue, { read, write }: LogExchange): LogReply {
  const { id, sequence, writes } = log;
  const stamps = read.map((hash) => writes.get(hash) ?? log.forgotten);
  if (write.length > 0) log.sequence++;
  for (const hash of write) {
    writes.delete(hash);
    writes.set(hash, log.sequence);
  }
  return { journal: id, count: sequence, stamps };
}
