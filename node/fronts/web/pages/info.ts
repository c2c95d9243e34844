// t=info: what something is, its caps, and what can be done with it.

import { toBase32 } from "../../../../core/base32.ts";
import { isMutable } from "../../../../core/caps.ts";
import { type CapTexts, capTextsOf, type Target } from "../../../../core/directory/target.ts";
import { verifyCapOf } from "../api/describe_routes.ts";
import type { Call } from "../api/route.ts";
import { changedAt, shareLink } from "./directory.ts";
import { counted, formatSize, formatTime } from "./format.ts";
import { button, checkbox, postForm } from "./forms.ts";
import { type Content, type Html, html, page } from "./layout.ts";
import { capPath, filePath, savePath, withQuery } from "./links.ts";
import { badge, card, copyable, facts, heading } from "./parts.ts";

type InfoCall = Call<"file" | "directory" | "verifier" | "unknown">;

export async function infoPage(call: InfoCall): Promise<Response> {
  const { tree, place, kind } = call;
  const target = tree.admit(call.target);
  const noun = kind === "file" ? "File" : kind === "directory" ? "Directory" : "Cap";
  const { writeCap, readCap } = kind === "verifier" ? {} as CapTexts : capTextsOf(target);
  const verifyCap = verifyCapOf(target);
  const { name } = place;
  const link = (text: string, href: string): Html =>
    html`<a class="button" href="${href}">${text}</a>`;
  const links = [
    kind === "directory" && link("Open", capPath(target)),
    kind === "file" && link("Open", filePath(target, name)),
    kind === "file" && link("Download", savePath(target, name)),
  ];
  const about = facts(
    ["Kind", kindOf(target)],
    ["Size", await sizeText(call)],
    ["Encoding", target.format === "CHK" && `any ${target.needed} of ${target.total} shares`],
    ["Storage index", "storageIndex" in target && copyable(toBase32(target.storageIndex))],
    ["Link changed", place.link && formatTime(changedAt(place))],
  );
  const caps = facts(
    ["Write", writeCap && copyable(writeCap)],
    ["Read", readCap && copyable(readCap)],
    ["Verify", verifyCap && copyable(verifyCap)],
  );
  const body = [
    heading(html`<bdi>${name || noun}</bdi>`),
    card("", about, links.some(Boolean) && html`<p class="row">${links}</p>`),
    card("Caps", caps),
    (kind === "file" || kind === "directory") && card("Share", shareLink(target)),
    verifyCap && card("Check", checkForm(withQuery(capPath(target), { t: "check" }), "Check")),
    kind === "directory" && card("Everything under it", walkForms(call)),
  ];
  return page({ title: name || noun, body });
}

function kindOf(target: Target): string {
  if (target.format === "unknown") return "Not one that this version knows";
  const noun = target.isDirectory ? "directory" : "file";
  return `${isMutable(target) ? "Mutable" : "Immutable"} ${noun} (${target.format})`;
}

async function sizeText(call: InfoCall): Promise<Content> {
  if (call.kind !== "file") return undefined;
  const { size } = await call.tree.stat(call.place, { signal: call.signal });
  if (size === undefined) return badge("bad", "Too few shares to tell");
  return size < 1024 ? counted(size, "byte") : `${formatSize(size)} (${counted(size, "byte")})`;
}

function checkForm(action: string, label: string): Html {
  return postForm(
    action,
    button(label),
    checkbox("verify", "Verify every byte"),
    checkbox("repair", "Repair"),
    checkbox("add-lease", "Renew leases"),
  );
}

function walkForms({ gateway, target }: InfoCall): Html[] {
  // Results hold caps, and are shown to whoever knows the handle.
  const action = (t: string): string =>
    withQuery(capPath(target), { t, ophandle: toBase32(gateway.randomBytes(16)) });
  return [
    checkForm(action("start-deep-check"), "Check everything"),
    postForm(action("start-manifest"), button("List everything")),
    postForm(action("start-deep-stats"), button("Count everything")),
  ];
}
