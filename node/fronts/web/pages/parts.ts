// The pieces that pages are made of. style.ts gives them their look.

import type { TransferRecord } from "../../../transfers/transfer.ts";
import { type Content, type Html, html } from "./layout.ts";

export type Tone = "good" | "warn" | "bad" | "plain";

export function heading(title: Content, lead?: Content): Html {
  return html`<header class="heading"><h1>${title}</h1>${lead && html`<p>${lead}</p>`}</header>`;
}

export function card(title: Content, ...body: Content[]): Html {
  return html`<section class="card">${title && html`<h2>${title}</h2>`}${body}</section>`;
}

export function badge(tone: Tone, text: Content): Html {
  return html`<span class="badge ${tone}">${text}</span>`;
}

export function statusBadge({ isActive, status, error }: TransferRecord): Html {
  const isNeutral = isActive || status === "Cancelled";
  return badge(isNeutral ? "plain" : error ? "bad" : "good", status);
}

export function notice(tone: Tone, title: Content, detail?: Content): Html {
  return html`<p class="notice ${tone}"><strong>${title}</strong> ${detail}</p>`;
}

export type Tile = readonly [label: string, value: Content, detail?: Content];

/** A row of large figures. */
export function tiles(...items: (Tile | false | undefined)[]): Html {
  const boxes = items.map((item) =>
    item && html`<div><span>${item[0]}</span><b>${item[1]}</b><small>${item[2]}</small></div>`
  );
  return html`<div class="tiles">${boxes}</div>`;
}

/** Labelled values. One whose value is `undefined` or `false` is left out. */
export function facts(...items: (readonly [label: string, value: Content])[]): Html {
  const rows = items.filter(([, value]) => value !== undefined && value !== false)
    .map(([label, value]) =>
      html`
        <dt>${label}</dt>
        <dd>${value}</dd>
      `
    );
  return html`<dl class="facts">${rows}</dl>`;
}

export function meter(label: string, value: number, max: number, tone: Tone = "plain"): Html {
  return html`
    <progress class="${tone}" aria-label="${label}" value="${value}"
      max="${max || 1}"></progress>
  `;
}

export interface Column<Row> {
  readonly title: string;
  readonly cell: (row: Row) => Content;
  readonly isNumber?: boolean;
  /** Shown in a legend under the table. */
  readonly meaning?: string;
}

/** On a phone it scrolls sideways, or, if `stacks`, each row becomes a block. */
export function table<Row>(
  columns: readonly Column<Row>[],
  rows: readonly Row[],
  { empty = "None.", stacks = false }: { empty?: Content; stacks?: boolean } = {},
): Html {
  if (rows.length === 0) return html`<p class="empty">${empty}</p>`;
  const classOf = (column: Column<Row>): string => column.isNumber ? "number" : "";
  const titles = columns.map((c) => html`<th scope="col" class="${classOf(c)}">${c.title}</th>`);
  const cell = (c: Column<Row>, row: Row): Html =>
    html`<td class="${classOf(c)}" data-title="${stacks && c.title}">${c.cell(row)}</td>`;
  const meanings = columns.filter((c) => c.meaning).map((c) => [c.title, c.meaning] as const);
  return html`
    <div class="scroll">
      <table class="${stacks && "stacks"}">
        <thead>
          <tr>${titles}</tr>
        </thead>
        <tbody>${rows.map((row) => html`<tr>${columns.map((c) => cell(c, row))}</tr>`)}</tbody>
      </table>
    </div>
    ${meanings.length > 0 && html`<div class="legend">${facts(...meanings)}</div>`}
  `;
}

/** Text to be taken elsewhere. With JavaScript it gets a button that copies it. */
export function copyable(text: string): Html {
  return html`<span class="copyable"><code>${text}</code></span>`;
}
