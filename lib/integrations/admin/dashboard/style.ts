export const STYLE = `
:root {
  color-scheme: light dark;
  --page: #f5f6f8; --card: #fff; --text: #1b2330; --quiet: #5b6675; --rule: #e0e4ea;
  --accent: #2563c9; --good: #17753f; --warn: #8f5a00; --bad: #b82a24;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #11151b; --card: #1a2029; --text: #e6eaf0; --quiet: #9ba7b7; --rule: #303946;
    --accent: #7fb0ff; --good: #62d090; --warn: #efbb58; --bad: #ff938a;
  }
}
* { box-sizing: border-box; }
h1, h2, h3, p, dl, dd { margin: 0; }
body {
  max-width: 84rem; margin: 0 auto; padding: clamp(.75rem, 3vw, 2rem);
  background: var(--page); color: var(--text); overflow-wrap: anywhere;
  font: .875rem/1.45 system-ui, sans-serif; font-variant-numeric: tabular-nums;
}
h1 { font-size: 1.5rem; }
h2 { font-size: 1.0625rem; }
h3 { font: inherit; color: var(--quiet); margin-bottom: -.4rem; }
.top { display: flex; flex-wrap: wrap; align-items: baseline; gap: 0 1rem; margin-bottom: 1.25rem; }
.top p, dt, .quiet { color: var(--quiet); }
.quiet { font-size: .75rem; }
article, dialog, #state:not(:empty) {
  padding: 1rem; border: 1px solid var(--rule); border-radius: .625rem;
  background: var(--card); color: inherit;
}
#state:not(:empty) { position: sticky; top: .5rem; z-index: 1; margin-bottom: 1rem; }
#controls:not([hidden]) { display: flex; flex-wrap: wrap; align-items: baseline; gap: .5rem 1rem; margin-bottom: 1rem; }
input, select {
  min-height: 2.25rem; max-width: 100%; margin-left: .25rem; padding: 0 .5rem; border: 1px solid var(--quiet); border-radius: .4rem;
  background: var(--card); color: inherit; font: inherit;
}
input { width: 14rem; }
article[hidden], .explained:empty { display: none; }
#state.failed { border-color: var(--bad); color: var(--bad); }
#cards { display: grid; gap: 1rem; grid-template-columns: repeat(auto-fill, minmax(min(21rem, 100%), 1fr)); }
.stale article { filter: grayscale(1); border-style: dashed; }
article { display: flex; flex-direction: column; gap: .7rem; min-width: 0; }
article header, footer { display: flex; justify-content: space-between; align-items: baseline; gap: .75rem; }
article header { margin-bottom: -.6rem; }
footer { margin-top: auto; }
.health { flex: none; max-width: 55%; font-size: .8125rem; color: var(--good); }
.health::before {
  content: ""; display: inline-block; width: .5rem; height: .5rem; margin-right: .4rem;
  border-radius: 50%; background: currentColor;
}
.health[data-status=degraded] { color: var(--warn); }
.health[data-status=down], .failed { color: var(--bad); }
.rate span { display: inline-block; }
.rate strong { font-size: 1.75rem; line-height: 1.1; font-weight: 600; margin-right: .25rem; }
.plot { display: grid; margin-top: .25rem; grid-template-columns: auto minmax(0, 1fr); gap: .25rem .5rem; }
.scale, .axis { display: flex; justify-content: space-between; }
.scale { flex-direction: column; text-align: right; margin: -.5rem 0; }
.axis { grid-column: 2; }
svg { width: 100%; height: 4.5rem; overflow: visible; }
path { fill: none; vector-effect: non-scaling-stroke; }
.grid { stroke: var(--rule); }
.area { fill: var(--accent); opacity: .12; }
.line { stroke: var(--accent); stroke-width: 2; stroke-linecap: round; stroke-linejoin: round; }
dl { display: grid; grid-template-columns: max-content 1fr; gap: .25rem .75rem; }
dd { text-align: right; white-space: pre-line; }
.bar { grid-column: 1 / -1; display: flex; height: .375rem; margin-bottom: .25rem; }
progress { appearance: none; width: 100%; height: 100%; border: 0; border-radius: 1rem; overflow: hidden; background: var(--rule); }
progress::-webkit-progress-bar { background: var(--rule); }
progress::-webkit-progress-value { background: var(--accent); }
progress::-moz-progress-bar { background: var(--accent); }
.causes { grid-template-columns: repeat(3, 1fr); gap: .25rem .5rem; }
.dots { stroke: var(--accent); stroke-width: 8; stroke-linecap: round; }
.explained { font-size: .8125rem; }
.explained h4 { margin: .5rem 0 .25rem; padding-top: .6rem; border-top: 1px solid var(--rule); font-size: inherit; }
.explained p { padding-left: .75rem; text-indent: -.75rem; }
.warning, .health[data-status=unknown] { color: var(--warn); }
.causes dt { font-size: .75rem; }
.causes dd { text-align: left; font-weight: 600; }
button {
  flex: none; min-height: 2.25rem; padding: 0 .9rem; border: 1px solid var(--quiet); border-radius: .4rem;
  background: none; color: inherit; font: inherit; cursor: pointer;
}
button:hover { background: var(--page); }
button[aria-disabled=true] { opacity: .6; cursor: progress; }
:focus-visible { outline: 3px solid var(--accent); outline-offset: 2px; }
dialog { width: min(26rem, 100vw - 1.5rem); max-width: none; padding: 1.25rem; }
dialog::backdrop { background: #0008; }
dialog p { margin: .5rem 0 1.25rem; }
.choices { display: flex; justify-content: flex-end; gap: .75rem; }
#confirm { border-color: var(--bad); background: var(--bad); color: var(--card); font-weight: 600; }
`;
