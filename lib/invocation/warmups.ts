import type { Background } from '../cache/freshness/background.js';
import type { ProblemLog } from '../cache/problem-log.js';
import { locate } from '../util/errors.js';
import { Semaphore } from '../util/semaphore.js';
import { scopeOf } from './context.js';
import type { Warmup } from './plan.js';
import type { Runner } from './runner.js';

/** How many warm-up calls the whole app runs at once, so that they leave the database's pool to requests. */
const CONCURRENCY = 4;
const PROGRESS_EVERY = 5_000;

/** Runs the `@CacheWarmup` methods of one app. */
export class Warmups {
  private readonly known = new Set<Runner>();
  private readonly waiting: (() => Promise<void>)[] = [];
  private readonly timers: NodeJS.Timeout[] = [];
  private readonly slots = new Semaphore(CONCURRENCY);

  constructor(
    private readonly background: Background,
    private readonly log: ProblemLog,
  ) {}

  /** The instances of a class share their entries, so the first one warms them. */
  add(runner: Runner, instance: object): void {
    const { warmup } = runner.plan;
    if (warmup === undefined || this.known.has(runner)) return;
    this.known.add(runner);
    this.waiting.push(() => this.begin(runner, instance, warmup));
  }

  /** Resolves once each method that was added has had its first run. */
  async start(): Promise<void> {
    await Promise.all(this.waiting.splice(0).map((begin) => begin()));
  }

  stop(): void {
    for (const timer of this.timers.splice(0)) clearInterval(timer);
  }

  private async begin(runner: Runner, instance: object, warmup: Warmup): Promise<void> {
    const { every } = warmup;
    // Another process has just loaded an entry if it is younger than half the interval.
    await this.run(runner, instance, warmup, every / 2);
    if (every === Infinity || this.background.stopped) return;
    const youngerThan = runner.plan.synchronous ? -Infinity : every / 2;
    let running: Promise<void> | undefined;
    const again = (): void => {
      running ??= this.run(runner, instance, warmup, youngerThan).finally(
        () => (running = undefined),
      );
    };
    this.timers.push(setInterval(again, every).unref());
  }

  private run(
    runner: Runner,
    instance: object,
    warmup: Warmup,
    youngerThan: number,
  ): Promise<void> {
    const { plan } = runner;
    const report = (error: unknown): void =>
      plan.lookups[0].caches[0].monitor.error(locate(error, `Warming ${plan.label}`));
    let calls: unknown[][] = [];
    let [started, done] = [0, 0];

    const work = async (): Promise<void> => {
      while (started < calls.length && !this.background.stopped) {
        const scope = scopeOf(plan, instance, [...calls[started++]], undefined);
        const reload = async (): Promise<void> => {
          if (!this.background.stopped) await runner.reload(scope, { youngerThan, ifBusy: 'wait' });
        };
        await this.slots.run(reload).catch(report);
        done++;
      }
    };
    const warm = async (): Promise<void> => {
      calls = await warmup.args(instance);
      await Promise.all(Array.from({ length: CONCURRENCY }, work));
    };
    const progress = setInterval(
      () => this.log.note(`Warming ${plan.label}: ${done} of ${calls.length} done.`),
      PROGRESS_EVERY,
    ).unref();
    return this.background.track(
      warm()
        .catch(report)
        .finally(() => clearInterval(progress)),
    );
  }
}
