// The directory browser, and the pages that ask before a link is renamed or removed.

import { isMutable } from "../../../../core/caps.ts";
import { isRecord, numberIn } from "../../../../core/directory/metadata.ts";
import { readOnlyTargetOf, type Target } from "../../../../core/directory/target.ts";
import type { Call } from "../api/route.ts";
import { escaped } from "../http/url.ts";
import type { GridEntry } from "../../../tree/place.ts";
import { counted, formatSize, formatTime } from "./format.ts";
import { button, postForm, textField, uploadForm } from "./forms.ts";
import { type Content, type Html, html, page } from "./layout.ts";
import { capPath, filePath, fitsInPath, savePath, stepsOf, withQuery } from "./links.ts";
import { badge, card, heading, table } from "./parts.ts";

type Entry = readonly [name: string, link: GridEntry];

const NAMES = new Intl.Collator("en", { numeric: true });
const FOLDER = "M2 4h5l2 2h7v9H2z";
const SHEET = "M4 2h6l4 4v10H4zM10 2v4h4";

export async function directoryPage(call: Call<"directory">): Promise<Response> {
  const { tree, target, place, request, signal } = call;
  const { children, isWritable: mayWrite } = await tree.list(place, { signal });
  const entries = [...children].sort(([a, one], [b, other]) =>
    Number(other.target.isDirectory) - Number(one.target.isDirectory) || NAMES.compare(a, b)
  );
  const steps = stepsOf(request);
  const here = steps[steps.length - 1];
  const above = steps.slice(0, -1).map(({ name, path }) =>
    html`
      <a href="${path}"><bdi>${name}</bdi></a> <span>/</span>
    `
  );
  const name = steps.length > 1 ? here.name : "Directory";
  const access = mayWrite ? "Writable" : isMutable(target) ? "Read-only" : "Immutable";
  const listing = table<Entry>(
    [
      { title: "Name", cell: (entry) => nameOf(entry, here.path) },
      { title: "Size", isNumber: true, cell: ([, link]) => sizeOf(link.target) },
      { title: "Changed", cell: ([, link]) => formatTime(changedAt(link)) },
      { title: "", cell: (entry) => actionsOf(entry, here.path, mayWrite) },
    ],
    entries,
    { stacks: true, empty: "This directory is empty." },
  );
  const body = [
    heading(
      html`<span class="crumbs">${above}<bdi>${name}</bdi></span>`,
      html`${badge(mayWrite ? "good" : "plain", access)} ${counted(entries.length, "item")} ·
        <a href="${here.path}?t=info">Caps and checks</a>`,
    ),
    card("", listing),
    mayWrite && html`<div class="columns">${changeForms(here.path)}</div>`,
    card("Share", shareLink(target)),
  ];
  return page({ title: name, body });
}

export function shareLink(target: Target): Html {
  const path = capPath(readOnlyTargetOf(target));
  return html`
    <span class="copyable"
      data-path><a href="${path}" aria-label="Read-only link"><code>${path}</code></a></span>
    <p
      class="muted">Whoever has this link can read${target.isDirectory &&
        " everything here"}, and can change nothing. It cannot be taken back.</p>
  `;
}

export async function renamePage(call: Call<"directory">): Promise<Response> {
  const { name, here, cancel } = await questionOf(call);
  const query = { t: "rename", from_name: name, replace: "false", when_done: here };
  const fields = [textField("to_name", "New name", name), button("Rename", "primary"), cancel];
  const form = postForm(withQuery(here, query), fields);
  return page({
    title: "Rename",
    body: [heading(html`Rename <bdi>${name}</bdi>`), card("", form)],
  });
}

export async function unlinkPage(call: Call<"directory">): Promise<Response> {
  const { name, here, cancel } = await questionOf(call);
  const action = withQuery(here, { t: "unlink", name, when_done: here });
  const body = [
    heading(html`Unlink <bdi>${name}</bdi>?`),
    card(
      "",
      html`<p>Unless its cap is kept somewhere else, nobody will be able to reach it again.</p>`,
      postForm(action, button("Unlink", "danger"), cancel),
    ),
  ];
  return page({ title: "Unlink", body });
}

async function questionOf(
  { tree, place, request, args, signal }: Call<"directory">,
): Promise<{ name: string; here: string; cancel: Html }> {
  tree.checkAddition(place);
  const name = args.childName("name") ?? "";
  (await tree.below(place, name, { signal })).requireTarget();
  const here = stepsOf(request).at(-1)!.path;
  return { name, here, cancel: html`<a class="button" href="${here}">Cancel</a>` };
}

function pathOf([name, { target }]: Entry, here: string): string {
  if (!fitsInPath(name)) return capPath(target);
  return `${here}${escaped(name)}${target.isDirectory ? "/" : ""}`;
}

function nameOf(entry: Entry, here: string): Html {
  const [name, { target }] = entry;
  const shape = target.isDirectory ? FOLDER : SHEET;
  const label = html`
    <svg viewBox="0 0 18 18" aria-hidden="true">
      <path d="${shape}" />
    </svg><bdi>${name}</bdi>
  `;
  if (target.format === "unknown") return html`<span class="entry">${label}</span>`;
  const href = target.isDirectory ? pathOf(entry, here) : filePath(target, name);
  return html`<a class="entry ${target.isDirectory && "directory"}" href="${href}">${label}</a>`;
}

function sizeOf(target: Target): Content {
  if (target.format === "unknown") return badge("warn", "unknown");
  if (target.isDirectory) return undefined;
  if (isMutable(target)) return badge("plain", "mutable");
  return formatSize(target.format === "LIT" ? target.data.length : target.size);
}

export function changedAt({ metadata = {} }: Pick<GridEntry, "metadata">): number | undefined {
  const linked = isRecord(metadata.tahoe) ? numberIn(metadata.tahoe.linkmotime) : undefined;
  const seconds = linked ?? numberIn(metadata.mtime);
  return seconds === undefined ? undefined : seconds * 1000;
}

function actionsOf(entry: Entry, here: string, mayWrite: boolean): Html {
  const [name, { target }] = entry;
  const link = (verb: string, href: string): Html =>
    html`<a href="${href}" aria-label="${verb} ${name}">${verb}</a>`;
  const links = [
    !target.isDirectory && target.format !== "unknown" && link("Download", savePath(target, name)),
    link("Info", `${pathOf(entry, here)}?t=info`),
    mayWrite && link("Rename", withQuery(here, { t: "rename-form", name })),
    mayWrite && link("Unlink", withQuery(here, { t: "unlink-form", name })),
  ];
  return html`<div class="actions">${links}</div>`;
}

function changeForms(here: string): Html[] {
  const action = (t: string): string => withQuery(here, { t, replace: "false", when_done: here });
  return [
    card("Upload", uploadForm(`${here}?t=upload`, here, "linked")),
    card(
      "Add",
      postForm(action("mkdir"), textField("name", "Directory name"), button("Make directory")),
      html`<h3>Link something that is on the grid already</h3>`,
      postForm(action("uri"), textField("name", "Name"), textField("uri", "Cap"), button("Link")),
    ),
  ];
}
