const SHOWN = 20;

/** What happened, and what went wrong. */
export class Tally {
  readonly counts = new Map<string, number>();
  readonly maxima = new Map<string, number>();
  failures = 0;

  count(what: string, amount = 1): void {
    this.counts.set(what, (this.counts.get(what) ?? 0) + amount);
  }

  max(what: string, value: number): void {
    this.maxima.set(what, Math.max(this.maxima.get(what) ?? 0, Math.round(value)));
  }

  fail(message: string): void {
    if (++this.failures <= SHOWN) log(`FAILED: ${message}`);
  }

  print(): void {
    console.log();
    for (const [what, value] of [...[...this.counts].sort(), ...[...this.maxima].sort()]) {
      console.log(`${String(value).padStart(8)}  ${what}`);
    }
    console.log(this.failures ? `\nFailed checks: ${this.failures}.` : '\nEvery check passed.');
  }
}

export function log(message: string): void {
  console.log(`${(performance.now() / 1_000).toFixed(1).padStart(6)} s  ${message}`);
}
