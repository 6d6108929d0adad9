import type { WriteBatch } from '../backends/write-batch.js';
import type { Entry } from '../backends/entry.js';
import { type ChangedDependency, isAboutNames } from '../format/dependency.js';
import type { EntryId } from '../keys/key.js';
import type { MaybePromise } from '../util/steps.js';
import type { CacheStats } from './cache-stats.js';
import type { CacheDiagnosis } from './diagnosis/cache-diagnosis.js';
import type { CacheEvents, EventBus, EvictionCause } from './events.js';
import type { ProblemLog } from './problem-log.js';
import { type LoadSpan, type SpanOutcome, traced, type WaitKind } from './tracer.js';

/** The key for an `error` event, if the problem concerns just one. */
export function onlyOf(ids: Iterable<EntryId>): EntryId | undefined {
  const [first, second] = ids;
  return second === undefined ? first : undefined;
}

/** Counts what one cache does, and tells listeners. */
export class Monitor {
  private hits = 0;
  private misses = 0;
  private loads = 0;
  private loadTime = 0;
  private puts = 0;
  private drops = 0;
  private errors = 0;
  private checks = 0;
  private findings = 0;
  private readonly evictions = {
    explicit: 0,
    tag: 0,
    clear: 0,
    dependency: 0,
    expired: 0,
    capacity: 0,
  };

  constructor(
    private readonly cache: string,
    private readonly events: EventBus,
    private readonly log: ProblemLog,
    readonly diagnosis: CacheDiagnosis,
  ) {}

  /** Traces work that has just begun, if it is a wait. */
  waiting<T>(
    kind: WaitKind,
    method: string | undefined,
    key: EntryId | undefined,
    work: MaybePromise<T>,
    outcomeOf?: (result: T) => SpanOutcome | undefined,
  ): MaybePromise<T> {
    const { tracer } = this.events;
    return tracer
      ? traced(tracer, kind, { cache: this.cache, method, key }, work, outcomeOf)
      : work;
  }

  loading(method: string, key: EntryId | undefined): LoadSpan | undefined {
    return this.events.tracer?.load({ cache: this.cache, method, key });
  }

  checked(): void {
    this.checks++;
  }

  found(finding: Omit<CacheEvents['stale'], 'cache'>, entry: Entry): void {
    this.findings++;
    this.log.finding(
      finding.method,
      this.cache,
      finding.path,
      this.diagnosis.whyStale(finding.method, entry),
    );
    if (this.events.listeners.stale) this.events.emit('stale', { cache: this.cache, ...finding });
  }

  hit(key: EntryId): void {
    this.hits++;
    if (this.events.listeners.hit) this.events.emit('hit', { cache: this.cache, key });
  }

  miss(key: EntryId): void {
    this.misses++;
    if (this.events.listeners.miss) this.events.emit('miss', { cache: this.cache, key });
  }

  loaded(milliseconds: number): void {
    this.loads++;
    this.loadTime += milliseconds;
  }

  put(key: EntryId): void {
    this.puts++;
    if (this.events.listeners.put) this.events.emit('put', { cache: this.cache, key });
  }

  dropped(count: number): void {
    this.drops += count;
  }

  evicted(cause: EvictionCause, what?: Omit<CacheEvents['evict'], 'cache' | 'cause'>): void {
    this.evictions[cause]++;
    if (this.events.listeners.evict)
      this.events.emit('evict', { cache: this.cache, cause, ...what });
  }

  /** An entry has left without being asked to. */
  left(key: EntryId, cause: 'expired' | 'capacity' | ChangedDependency): void {
    if (typeof cause === 'string') return this.evicted(cause, { key });
    this.diagnosis.entryVoided(key, cause);
    const name = this.diagnosis.nameOf(cause);
    if (name !== undefined) this.evicted('dependency', { key, name });
    else this.evicted('dependency', isAboutNames(cause) ? { key } : { key, inner: cause.cache });
  }

  wrote(batch: WriteBatch, stored: readonly EntryId[]): void {
    if (batch.cleared) this.evicted('clear');
    for (const tag of batch.tags) this.evicted('tag', { tag });
    const { evicted } = batch;
    for (const key of evicted.length > 1 ? new Set(evicted) : evicted)
      this.evicted('explicit', { key });
    for (const key of stored) this.put(key);
    this.dropped(batch.putCount - stored.length);
  }

  error(error: unknown, key?: EntryId): void {
    this.errors++;
    this.log.problem(this.cache, error);
    if (this.events.listeners.error)
      this.events.emit('error', { cache: this.cache, error, ...(key !== undefined && { key }) });
  }

  counts(): Omit<CacheStats, 'size' | 'bytes'> {
    const { hits, misses, loads, loadTime, puts, drops: dropped, errors, checks, findings } = this;
    return {
      hits,
      misses,
      loads,
      loadTime,
      puts,
      dropped,
      evictions: { ...this.evictions },
      errors,
      checks,
      findings,
    };
  }
}
