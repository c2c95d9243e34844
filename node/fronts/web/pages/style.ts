// The stylesheet of every page. parts.ts has the markup that goes with it.

/** How many `colour-N` classes there are. Neighbouring numbers are far apart in hue. */
export const COLOURS = 24;

const PALETTE = Array.from({ length: COLOURS }, (_, n) => {
  // From amber round to magenta: red is kept for failures.
  const hue = 70 + 23 * ((8 + 5 * n) % 12);
  const colour = n < COLOURS / 2 ? `oklch(0.62 0.15 ${hue})` : `oklch(0.76 0.15 ${hue + 12})`;
  return `.colour-${n} { --colour: ${colour}; fill: var(--colour); }`;
}).join("\n");

export const STYLE = `
:root {
  color-scheme: light dark;
  --page: #f5f6f8; --card: #fff; --sunken: #eef0f3; --line: #dde1e7; --text: #171c24;
  --muted: #5a6473; --accent: #0b6b63; --on-accent: #fff;
  --good: #15703a; --warn: #8f5200; --bad: #b8231d;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #0e1217; --card: #161c24; --sunken: #222a35; --line: #2c3542; --text: #e5e9ef;
    --muted: #99a4b3; --accent: #55d1c0; --on-accent: #06211e;
    --good: #62d18b; --warn: #f0b650; --bad: #ff8d85;
  }
}
${PALETTE}
.good { --tone: var(--good); } .warn { --tone: var(--warn); } .bad { --tone: var(--bad); }
* { box-sizing: border-box; }
[hidden] { display: none !important; }
body { margin: 0; background: var(--page); color: var(--text);
  font: 15px/1.5 system-ui, -apple-system, "Segoe UI", Roboto, "Noto Sans", sans-serif; }
a { color: var(--accent); text-decoration: none; }
a:hover, p a { text-decoration: underline; }
:focus-visible { outline: 2px solid var(--accent); outline-offset: 2px; }
code, pre { font: 0.87em/1.5 ui-monospace, "SF Mono", Menlo, Consolas, monospace; }
code, h1, dd, p, li { overflow-wrap: anywhere; }
pre { overflow-x: auto; padding: 12px; border-radius: 8px; background: var(--sunken); }
h1 { margin: 0; font-size: 1.6rem; line-height: 1.25; letter-spacing: -0.02em; }
h2 { margin: 0 0 12px; font-size: 1.05rem; }
h3 { margin: 16px 0 8px; font-size: 0.95rem; }
main > h1 { margin-bottom: 16px; } main > h2 { margin-top: 28px; }
p { margin: 8px 0; }
small, .muted, .empty, .heading p, footer { color: var(--muted); }
.error { color: var(--bad); } .card > p:first-child { margin-top: 0; }
.skip { position: absolute; left: 8px; top: -60px; padding: 8px 12px; background: var(--card); }
.skip:focus { top: 8px; }
.top, main, footer { padding-inline: max(16px, 50% - 580px); }
.top { display: flex; flex-wrap: wrap; align-items: center; gap: 0 28px;
  background: var(--card); border-bottom: 1px solid var(--line); }
.brand { display: flex; align-items: center; gap: 8px; padding: 12px 0; color: inherit;
  font-weight: 700; font-size: 1.1rem; }
.brand svg { width: 26px; height: 26px; }
.top nav { display: flex; gap: 20px; overflow-x: auto; }
.top nav a { padding: 15px 0 13px; border-bottom: 2px solid transparent; color: var(--muted);
  font-weight: 500; white-space: nowrap; outline-offset: -2px; }
.top a:hover { text-decoration: none; color: var(--text); }
.top nav [aria-current=page] { color: var(--text); border-color: var(--accent); }
main { padding-top: 28px; } footer { padding-block: 12px 28px; font-size: 0.85rem; }
.heading { margin-bottom: 20px; } .heading p { margin: 4px 0 0; }
.card, .tiles > div { min-width: 0; padding: 18px 20px; background: var(--card);
  border: 1px solid var(--line); border-radius: 12px; }
.card { margin-bottom: 16px; } .card > :last-child { margin-bottom: 0; }
.columns { display: grid; gap: 0 16px;
  grid-template-columns: repeat(auto-fit, minmax(min(300px, 100%), 1fr)); }
.tiles { display: grid; gap: 16px; margin-bottom: 16px;
  grid-template-columns: repeat(auto-fit, minmax(150px, 1fr)); }
.tiles > div > * { display: block; }
.tiles > div > span { color: var(--muted); font-size: 0.87rem; }
.tiles b { font-size: 1.5rem; font-weight: 650; letter-spacing: -0.02em; line-height: 1.35; }
.badge { display: inline-block; padding: 1px 9px; border-radius: 99px; font-size: 0.8rem;
  font-weight: 600; letter-spacing: 0; white-space: nowrap; vertical-align: middle;
  color: var(--tone, var(--muted));
  background: color-mix(in srgb, var(--tone, var(--muted)) 13%, transparent); }
.notice { margin: 0 0 16px; padding: 12px 16px; border-radius: 10px;
  border: 1px solid color-mix(in srgb, var(--tone, var(--muted)) 35%, transparent);
  background: color-mix(in srgb, var(--tone, var(--muted)) 8%, var(--card)); }
.notice strong { color: var(--tone, inherit); }
.facts { display: grid; grid-template-columns: fit-content(40%) minmax(0, 1fr); gap: 6px 24px;
  margin: 0; align-items: baseline; }
.facts dt { color: var(--muted); } .facts dd { margin: 0; }
.legend { margin-top: 12px; padding-top: 12px; border-top: 1px solid var(--line);
  font-size: 0.85rem; color: var(--muted); }
.legend .facts { gap: 2px 16px; } .legend dt { color: var(--text); }
.scroll { overflow-x: auto; }
table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 8px 10px; text-align: left; vertical-align: baseline; }
th { color: var(--muted); font-size: 0.8rem; font-weight: 600; white-space: nowrap; }
td { border-top: 1px solid var(--line); }
td small { display: block; overflow-wrap: anywhere; }
tr > :first-child { padding-left: 2px; } tr > :last-child { padding-right: 2px; }
.number { text-align: right; } .number + :not(.number) { padding-left: 24px; }
.number, time, .nowrap { white-space: nowrap; }
.server::before { content: ""; display: inline-block; width: 10px; height: 10px;
  margin-right: 4px; border-radius: 50%; background: var(--colour); }
.server { display: inline-block; width: max-content; max-width: min(22rem, 70vw);
  overflow-wrap: anywhere; }
.server code { color: var(--muted); }
progress { display: block; appearance: none; width: 100%; min-width: 60px; height: 8px;
  margin: 6px 0; border: 0; border-radius: 4px; overflow: hidden; background: var(--sunken); }
progress::-webkit-progress-bar { background: var(--sunken); }
progress::-webkit-progress-value { background: var(--tone, var(--accent)); }
progress::-moz-progress-bar { background: var(--tone, var(--accent)); }
svg.chart { display: block; width: 100%; min-width: 960px; height: auto; }
svg.chart text { fill: var(--muted); font-size: 12px; }
svg.chart line { stroke: var(--line); }
svg .good, svg .warn, svg .bad { fill: var(--tone); }
form { margin: 0; }
.row { display: flex; flex-wrap: wrap; align-items: center; gap: 8px; }
.row + .row, .row + form, form + form { margin-top: 10px; }
.row > input:not([type=checkbox]) { flex: 1 1 130px; min-width: 0; }
input, select, button, .button, ::file-selector-button { font: inherit; color: inherit; }
input[type=text], select, button, .button, ::file-selector-button { padding: 6px 12px;
  border: 1px solid color-mix(in srgb, var(--muted) 45%, transparent); border-radius: 8px;
  background: var(--card); }
button, .button, ::file-selector-button { font-weight: 550; cursor: pointer; white-space: nowrap; }
::file-selector-button { margin-right: 10px; }
a.button { text-decoration: none; }
button:hover, .button:hover { background: var(--sunken); }
.primary, .primary:hover { background: var(--accent); border-color: var(--accent);
  color: var(--on-accent); }
.danger, .danger:hover { background: var(--bad); border-color: var(--bad); color: var(--card); }
input[type=checkbox] { accent-color: var(--accent); }
::placeholder { color: var(--muted); }
summary { cursor: pointer; color: var(--accent); }
.copyable { display: flex; align-items: baseline; gap: 8px; }
.copyable button { padding: 1px 8px; font-size: 0.8rem; }
.drop { padding: 14px; border: 1.5px dashed var(--line); border-radius: 10px; }
.dragging .drop { border-color: var(--accent); background: var(--sunken); }
.uploads { margin: 0; padding: 0; list-style: none; font-size: 0.9rem; }
.uploads li { margin-top: 8px; }
.entry { display: inline-flex; gap: 8px; font-weight: 500; overflow-wrap: anywhere; }
.entry svg { flex: none; width: 18px; height: 18px; margin-top: 2px; fill: none;
  stroke: var(--muted); stroke-width: 1.6; stroke-linejoin: round; }
.entry.directory svg { stroke: var(--accent); fill: color-mix(in srgb, var(--accent) 18%, transparent); }
.actions { display: flex; justify-content: end; gap: 14px; font-size: 0.87rem; }
.crumbs span { color: var(--muted); font-weight: 400; }
@media (max-width: 700px) {
  main { padding-top: 18px; }
  .top nav { flex-basis: 100%; flex-wrap: wrap; gap: 0 12px; font-size: 0.8rem; }
  .top nav a { padding-top: 4px; }
  .card, .tiles > div { padding: 14px; } .tiles { gap: 10px; }
  .tiles { grid-template-columns: 1fr 1fr; }
  .tiles > :last-child:nth-child(odd) { grid-column: span 2; }
  .facts { grid-template-columns: fit-content(50%) minmax(0, 1fr); column-gap: 16px; }
  .facts time { white-space: normal; }
  .row > input[type=text]:has(~ .button) { flex-basis: 100%; }
  input, select { font-size: 16px; }
  .legend .facts, .facts:has(.copyable) { display: block; }
  .legend dt, .facts:has(.copyable) dt { margin-top: 6px; }
  .stacks thead, .stacks td:empty { display: none; }
  .stacks tr { display: flex; flex-wrap: wrap; gap: 4px 16px; padding: 10px 0;
    border-top: 1px solid var(--line); }
  .stacks tr:first-child { border: 0; padding-top: 0; }
  .stacks tbody tr > td[class] { padding: 0; border: 0; text-align: left; min-width: 0; }
  .stacks td:first-child, .stacks td[data-title=""] { flex-basis: 100%; }
  .stacks td + td::before { content: attr(data-title); display: block; color: var(--muted);
    font-size: 0.75rem; }
  .stacks td:has(> progress:only-child) { flex: 1; }
  .actions { justify-content: start; gap: 22px; } .actions a { padding: 4px 0; }
}
`;
