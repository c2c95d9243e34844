// The pages of /operations.

import type { Found } from "../../../tree/walk.ts";
import type { DeepStats } from "../api/deep_stats.ts";
import { capTextOf } from "../http/responses.ts";
import { formatCount, formatSize } from "./format.ts";
import { button, postForm } from "./forms.ts";
import { type Content, html, page } from "./layout.ts";
import { capPath } from "./links.ts";
import { card, facts, heading, notice, table } from "./parts.ts";

/** A tree may hold millions of files. */
const MAX_ROWS = 2000;
const REFRESH_SECONDS = 2;

export interface WalkView {
  readonly title: string;
  readonly results: () => Content;
}

export function walkPage(
  { title, results }: WalkView,
  { failures }: DeepStats,
  state: "running" | "finished" | "cancelled",
): Response {
  const unread = table<typeof failures[number]>(
    [
      { title: "Directory", cell: ({ path }) => html`<bdi>${path.join("/") || "."}</bdi>` },
      { title: "Why", cell: ({ error }) => error },
    ],
    failures,
    { stacks: true },
  );
  const verdicts = {
    running: notice("plain", "Running.", "This page refreshes itself."),
    cancelled: notice("warn", "Cancelled.", "These are the results so far."),
    finished: failures.length > 0
      ? notice("bad", "Incomplete.", "What is under the directories below was not reached.")
      : notice("plain", "Finished.", html`<a href="?output=json">These results as JSON</a>`),
  };
  const body = [
    heading(title),
    verdicts[state],
    failures.length > 0 && card("Directories that could not be read", unread),
    results(),
    state === "running" && postForm("?t=cancel", button("Cancel")),
  ];
  return page({ title, body, refresh: state === "running" ? REFRESH_SECONDS : undefined });
}

/** The rows to show, and a note of those that are left out. */
export function firstRows<Row>(rows: readonly Row[]): [readonly Row[], Content] {
  const more = rows.length - MAX_ROWS;
  const note = html`<p class="muted">${formatCount(more)} more are in the JSON.</p>`;
  return [rows.slice(0, MAX_ROWS), more > 0 && note];
}

export function manifestResults(all: readonly Pick<Found, "path" | "target">[]): Content {
  const [rows, rest] = firstRows(all);
  const listing = table<typeof all[number]>(
    [
      { title: "Path", cell: ({ path }) => html`<bdi>${path.join("/") || "."}</bdi>` },
      {
        title: "Cap",
        cell: ({ target }) => {
          const cap = html`<code>${capTextOf(target)}</code>`;
          return target.format === "unknown"
            ? cap
            : html`<a href="${capPath(target)}?t=info">${cap}</a>`;
        },
      },
    ],
    rows,
    { stacks: true },
  );
  return card("", listing, rest);
}

export function statsResults(stats: DeepStats): Content {
  const figures = stats.toJSON();
  const figure = (name: string): number => Number(figures[name]);
  return card(
    "",
    facts(
      ["Directories", formatCount(figure("count-directories"))],
      ["Files", formatCount(figure("count-files"))],
      ["Mutable files among them", formatCount(figure("count-mutable-files"))],
      ["Size, without mutable files", formatSize(stats.size)],
      ["Largest file", formatSize(figure("largest-immutable-file"))],
      ["Most items in a directory", formatCount(figure("largest-directory-children"))],
    ),
  );
}
