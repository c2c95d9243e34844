import assert from "node:assert/strict";
import { join } from "node:path";
import { ROOT } from "../../tools/checkout.ts";

const read = (path: string) => Deno.readTextFileSync(join(ROOT, path));

// Deno records a tarball's address when it installs through a mirror, which others cannot reach.
Deno.test("lock files name no registry host", () => {
  for (const path of ["deno.lock", "deno.json", "package.json", "tools/grid/requirements.txt"]) {
    assert.deepEqual(read(path).match(/\w+:\/\/[^\s"/]+/g), null, path);
  }
});

Deno.test("every npm dependency is pinned and locked", () => {
  const { dependencies, devDependencies } = JSON.parse(read("package.json"));
  const { specifiers } = JSON.parse(read("deno.lock"));
  for (const [name, version] of Object.entries({ ...dependencies, ...devDependencies })) {
    assert.match(String(version), /^\d+\.\d+\.\d+$/, name);
    assert(`npm:${name}@${version}` in specifiers, `${name} is not in deno.lock`);
  }
});

Deno.test("every Python dependency is pinned", () => {
  const lines = read("tools/grid/requirements.txt").split("\n").filter((line) =>
    /^[^#]/.test(line)
  );
  assert(lines.includes("tahoe-lafs==1.20.0"));
  for (const line of lines) assert.match(line, /^[\w-]+==[\d.]+$/);
});
