import { format, median, type Results, series } from './report.js';
import { OURS } from './suite.js';
import { type SuiteName, SUITES } from './suites/index.js';

const PANELS: [SuiteName, string][] = [
  ['memoryRow', 'ns a call, less is better'],
  ['redisMany', 'calls a second, more is better'],
];
const [WIDTH, LABELS, LONGEST, LINE] = [720, 220, 410, 24];

/** An SVG bar chart. */
export function chart(results: Results): string {
  const parts: string[] = [];
  let y = 8;
  for (const [suite, unit] of PANELS) {
    const rounds = results[suite] ?? {};
    const bars = Object.keys(rounds).map((name) => ({ name, value: median(series(rounds, name)) }));
    bars.sort((a, b) => (unit.includes('less') ? a.value - b.value : b.value - a.value));
    const scale = LONGEST / Math.max(...bars.map(({ value }) => value));
    parts.push(
      `<text x="16" y="${(y += LINE)}" font-weight="bold">${SUITES[suite].title}: ${unit}</text>`,
    );
    for (const { name, value } of bars) {
      const length = Math.round(value * scale);
      y += LINE;
      parts.push(
        `<text x="${LABELS - 8}" y="${y}" text-anchor="end">${name}</text>`,
        `<rect x="${LABELS}" y="${y - 13}" width="${length}" height="17" fill="${name.startsWith(OURS) ? '#1f6feb' : '#afb8c1'}"/>`,
        `<text x="${LABELS + length + 6}" y="${y}">${format(value)}</text>`,
      );
    }
    y += LINE / 2;
  }
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${y + 8}" font-family="sans-serif" font-size="13" fill="#1f2328">`,
    '<rect width="100%" height="100%" fill="#fff"/>',
    ...parts,
    '</svg>\n',
  ].join('\n');
}
