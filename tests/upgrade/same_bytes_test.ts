// The digests are those of what `config compile` of the release f395898 wrote from the same grid
// file, lock and secrets. Like a recording, they are never made again.

import assert from "node:assert/strict";
import { hash } from "node:crypto";
import { join, relative } from "node:path";
import { filesUnder, ROOT } from "../../tools/checkout.ts";
import { RECORDINGS, unpack } from "../../tools/upgrade/recording.ts";
import { Scratch, tahoe } from "../support/executable.ts";

Deno.test("a grid file with every released section compiles to the released bytes", async () => {
  await using scratch = new Scratch();
  const { entries } = JSON.parse(Deno.readTextFileSync(join(RECORDINGS, "f395898.json")));
  unpack(entries, scratch.folder);
  const fixture = join(ROOT, "fixtures/grid/every_section");
  Deno.copyFileSync(`${fixture}.yaml`, scratch.path("grid.yaml"));
  const args = ["config", "compile", "grid.yaml", "--out", "out", "--age-identity", "age.key"];
  const { code, stderr } = await tahoe(args, { cwd: scratch.folder });
  assert.equal(code, 0, stderr);

  const digests = (await filesUnder(scratch.path("out"))).sort().map((path) =>
    `${hash("sha256", Deno.readFileSync(path))}  ${relative(scratch.path("out"), path)}`
  );
  assert.deepEqual(digests, Deno.readTextFileSync(`${fixture}.sha256`).trim().split("\n"));
  assert.equal(Deno.readTextFileSync(scratch.path("grid.lock")), entries["grid.lock"].text);
});
