import type { Rounds } from './measure.js';
import { OURS } from './suite.js';
import { type SuiteName, SUITES } from './suites/index.js';

export type Results = Partial<Record<SuiteName, Rounds>>;

const SHARED = `${OURS}, copy: false`;

/** Each is `a` divided by `b`, round by round. With no `b`, it is the best of the others. */
const RATIOS: { title: string; suite: SuiteName; a: string; b?: string; figure?: string }[] = [
  {
    title: 'Memory hit, `copy: false`: time against the hand-written function',
    suite: 'memoryRow',
    a: SHARED,
    b: 'hand-written lru-cache',
  },
  { title: 'The same, against layered-loader', suite: 'memoryRow', a: SHARED, b: 'layered-loader' },
  {
    title: "Memory hit with copying: speed against cache-manager's `wrap`",
    suite: 'memoryRow',
    a: 'cache-manager',
    b: OURS,
  },
  { title: 'Near hit: time against a memory hit', suite: 'memoryRow', a: `${OURS}, near`, b: OURS },
  {
    title: 'Redis hits a second, 64 callers, against the fastest peer',
    suite: 'redisMany',
    a: OURS,
  },
  {
    title: 'Redis hit, one caller: time against a bare `GET` and `JSON.parse`',
    suite: 'redisOne',
    a: OURS,
    b: 'bare GET and JSON.parse',
  },
  ...['a miss', 'a put', 'an eviction'].map((what) => ({
    title: `Redis, 64 callers: time of ${what} against cache-manager`,
    suite: 'redisWrites' as const,
    a: OURS,
    b: 'cache-manager',
    figure: `µs ${what}`,
  })),
  {
    title: "Cached route: speed against Nest's `CacheInterceptor`",
    suite: 'http',
    a: OURS,
    b: "Nest's CacheInterceptor",
  },
  {
    title: 'Cached route, `http: false`: speed against the bare route',
    suite: 'http',
    a: `${OURS}, http: false`,
    b: 'bare route',
  },
  {
    title: 'Uncached route under our interceptor: speed against the bare route',
    suite: 'http',
    a: 'uncached route, under our interceptor',
    b: 'bare route',
  },
];

export function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export function format(value: number): string {
  return value.toLocaleString('en', { maximumSignificantDigits: 3 });
}

/** One figure of each round, by default the first. */
export function series(rounds: Rounds, name: string, figure?: string): number[] {
  return rounds[name].map((figures) => (figure ? figures[figure] : Object.values(figures)[0]));
}

function withSpread(values: number[], show = format): string {
  if (values.length === 0) return 'none';
  const [least, most] = [show(Math.min(...values)), show(Math.max(...values))];
  return least === most ? least : `${show(median(values))} (${least}–${most})`;
}

function table(head: string[], rows: string[][]): string {
  return [head, head.map(() => '---'), ...rows]
    .map((cells) => `| ${cells.join(' | ')} |`)
    .join('\n');
}

function ratios(results: Results): string[][] {
  return RATIOS.flatMap(({ title, suite, a, b, figure }) => {
    const rounds = results[suite];
    if (rounds === undefined) return [];
    const others = Object.keys(rounds).filter((name) => name !== a);
    const [best] = others.sort((x, y) => median(series(rounds, y)) - median(series(rounds, x)));
    const divisors = series(rounds, b ?? best, figure);
    const values = series(rounds, a, figure).map((value, round) => value / divisors[round]);
    return [[title, withSpread(values, (value) => value.toFixed(2))]];
  });
}

export function report(results: Results): string {
  const sections = Object.entries(results).map(([suite, rounds]) => {
    const columns = Object.keys(Object.values(rounds)[0][0]);
    const rows = Object.entries(rounds).map(([name, figures]) => [
      name,
      ...columns.map((column) => withSpread(figures.flatMap((round) => round[column] ?? []))),
    ]);
    return `### ${SUITES[suite as SuiteName].title}\n\n${table(['', ...columns], rows)}`;
  });
  return [table(['Ratio', 'Median (range)'], ratios(results)), ...sections].join('\n\n');
}
