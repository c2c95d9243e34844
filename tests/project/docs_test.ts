import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { filesUnder, ROOT } from "../../tools/checkout.ts";

const README = join(ROOT, "README.md");
const PAGES = (await filesUnder(join(ROOT, "docs"))).filter((path) => path.endsWith(".md"));

const proseOf = (path) => Deno.readTextFileSync(path).replace(/^ *```[^]*?^ *```/gm, "");

/** As GitHub makes them. */
function anchorsOf(path) {
  return [...proseOf(path).matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
    heading.toLowerCase().replace(/[^\w -]/g, "").replaceAll(" ", "-")
  );
}

function resolves(page, link) {
  const [file, anchor] = link.split("#");
  const target = file ? join(dirname(page), file) : page;
  return existsSync(target) && (anchor === undefined || anchorsOf(target).includes(anchor));
}

Deno.test("every relative link and anchor in the docs resolves", () => {
  assert(
    !resolves(README, "docs/absent.md") && !resolves(README, "docs/internals/design.md#absent"),
  );
  const links = [README, ...PAGES].flatMap((page) =>
    [...proseOf(page).matchAll(/\]\((?!\w+:)([^)\s]+)\)/g)].map(([, link]) => [page, link])
  );
  assert(links.length > PAGES.length);
  assert.deepEqual(links.filter(([page, link]) => !resolves(page, link)), []);
});

/** What a page names in backticks under one of the checkout's top folders. */
function sourcePathsIn(text) {
  const path = /(?<=[` ])(?:base|cli|config|core|docs|examples|fixtures|node|tests|tools)\/[^` ]*/g;
  return [...text.matchAll(/`[^`]+`/g)].flatMap(([code]) => code.match(path) ?? []);
}

Deno.test("every source path that the docs name exists", () => {
  assert.deepEqual(sourcePathsIn("`deno run tools/a.ts` `node/b/` `private/c`"), [
    "tools/a.ts",
    "node/b/",
  ]);
  const named = [README, ...PAGES].flatMap((page) =>
    sourcePathsIn(proseOf(page)).map((path) => [relative(ROOT, page), path])
  );
  assert(named.length > 0);
  assert.deepEqual(named.filter(([, path]) => !existsSync(join(ROOT, path))), []);
});

Deno.test("the README's table lists every page", () => {
  const rows = proseOf(README).matchAll(/^\| \[.*?\]\((docs\/[^)#]+\.md)\)/gm);
  const listed = [...rows].map(([, path]) => path);
  assert.deepEqual(listed.sort(), PAGES.map((page) => relative(ROOT, page)));
});
