import { Logger } from '@nestjs/common';
import { CachingError, messageOf, quote } from '../util/errors.js';

const QUIET_PERIOD = 60_000;
const MAX_KINDS = 10_000;

/** Writes to Nest's logger, at most once a minute for each cache and kind of problem. */
export class ProblemLog {
  private readonly logger = new Logger('Caching');
  /** The first finding of `verify` for each method, in words. */
  readonly findings = new Map<string, string>();
  private readonly recent = new Map<string, { at: number; held: number }>();

  /** Logs with no limit, for what is said once anyway, such as a finding at boot. */
  warn(message: string): void {
    this.logger.warn(oneLine(message));
  }

  note(message: string): void {
    this.logger.log(oneLine(message));
  }

  problem(cache: string, error: unknown): void {
    this.limited(`Cache ${quote(cache)}`, error);
  }

  finding(method: string, cache: string, path: string, advice: string): void {
    if (this.findings.has(method)) return;
    const message =
      `${method} gave a stale entry from cache ${quote(cache)}: ${path === '' ? 'the result' : quote(path)} differs from ` +
      `what the method gives now. ${advice} If the path may differ, list it in verify.ignore.`;
    this.findings.set(method, message);
    this.warn(message);
  }

  invalidationProblem(error: unknown): void {
    this.limited('Invalidating', error);
  }

  storeProblem(store: string, error: unknown): void {
    // Each reason is logged, such as LOADING after a lost connection. Without their numbers, reasons
    // are few.
    const reason = messageOf(error)
      .replace(/[^a-z ]/gi, '')
      .slice(0, 48);
    this.limited(`Store ${quote(store)}`, error, this.recent.size < MAX_KINDS ? reason : '');
  }

  private limited(logKey: string, error: unknown, reason = ''): void {
    const kind = `${error instanceof CachingError ? error.code : ''} ${logKey} ${reason}`;
    const last = this.recent.get(kind);
    const now = Date.now();
    if (last !== undefined && Math.abs(now - last.at) < QUIET_PERIOD) {
      last.held++;
      return;
    }
    this.recent.set(kind, { at: now, held: 0 });
    const more = last?.held ? ` (and ${last.held} more like it)` : '';
    this.warn(`${logKey}: ${messageOf(error)}${more}`);
  }
}

/** A foreign message must not forge a log line or steer a terminal. */
function oneLine(message: string): string {
  return message.replace(/[\p{Cc}\u2028\u2029]+/gu, ' ');
}
