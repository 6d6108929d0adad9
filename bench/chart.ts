import { format, type Results, series } from './report.js';
import { median, OURS } from './suite.js';
import type { SuiteName } from './suites/index.js';

const PANELS: [SuiteName, string][] = [
  ['memory', 'A hit of an entity in memory: µs, less is better'],
  ['redis', 'The same on Redis, with 64 callers: µs, less is better'],
];
const [WIDTH, LABELS, LONGEST, LINE] = [720, 220, 410, 24];

/** An SVG bar chart. */
export function chart(results: Results): string {
  const parts: string[] = [];
  let y = 8;
  for (const [suite, title] of PANELS) {
    const rounds = results[suite] ?? {};
    const bars = Object.keys(rounds).map((name) => ({ name, value: median(series(rounds, name)) }));
    bars.sort((a, b) => a.value - b.value);
    const scale = LONGEST / Math.max(...bars.map(({ value }) => value));
    parts.push(`<text x="16" y="${(y += LINE)}" font-weight="bold">${title}</text>`);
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
