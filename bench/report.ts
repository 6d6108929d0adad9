import type { Rounds } from './measure.js';
import { median, OURS } from './suite.js';
import { type SuiteName, SUITES } from './suites/index.js';

export type Results = Partial<Record<SuiteName, Rounds>>;

const PEER = 'cache-manager';
const LONGEST_LABEL = 60;

export function format(value: number): string {
  return value.toLocaleString('en', { maximumSignificantDigits: 3 });
}

/** One figure of each round, by default the first. */
export function series(rounds: Rounds, name: string, figure?: string): number[] {
  return rounds[name].map((figures) => (figure ? figures[figure] : Object.values(figures)[0]));
}

function table(head: string[], rows: string[][]): string {
  return [head, head.map(() => '---'), ...rows]
    .map((cells) => `| ${cells.join(' | ')} |`)
    .join('\n');
}

/** One contender's figures over a peer's, round by round. */
function ratios(rounds: Rounds, columns: string[], name: string, peer: string): string[] {
  const cells = columns.map((column) => {
    const theirs = series(rounds, peer, column);
    if (median(theirs) === 0) return '';
    const values = series(rounds, name, column).map((value, round) => value / theirs[round]);
    return `**${median(values).toFixed(2)}** (${Math.min(...values).toFixed(2)}–${Math.max(...values).toFixed(2)})`;
  });
  const label = `${name.replace(OURS, 'Ours')} over ${peer}`;
  return [label.length > LONGEST_LABEL ? 'Ratio' : label, ...cells];
}

export function report(results: Results): string {
  const sections = Object.entries(results).map(([suite, rounds]) => {
    const { title, pairs = [] } = SUITES[suite as SuiteName];
    const columns = Object.keys(Object.values(rounds)[0][0]);
    const rows = Object.keys(rounds).map((name) => [
      name,
      ...columns.map((column) =>
        rounds[name][0][column] === undefined ? '' : format(median(series(rounds, name, column))),
      ),
    ]);
    if (title.endsWith('µs a call') && PEER in rounds)
      rows.push(ratios(rounds, columns, OURS, PEER));
    rows.push(...pairs.map((pair) => ratios(rounds, columns, ...pair)));
    return `### ${title}\n\n${table(['', ...columns], rows)}`;
  });
  return sections.join('\n\n');
}
