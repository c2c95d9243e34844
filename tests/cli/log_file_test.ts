import * as fc from "fast-check";
import assert from "node:assert/strict";
import { parseDestination, RotatingFile } from "../../cli/daemon/log_file.ts";
import { RunLog } from "../../cli/daemon/run_log.ts";
import { isKind } from "../../base/errors.ts";
import { Scratch } from "../support/executable.ts";

Deno.test("a destination has Python's form and defaults", async () => {
  assert.deepEqual(parseDestination("file:-"), {
    path: "-",
    rotateLength: 2 ** 30,
    maxRotatedFiles: 10,
  });
  assert.deepEqual(parseDestination("file:/a/b,max_rotated_files=2,rotate_length=5"), {
    path: "/a/b",
    rotateLength: 5,
    maxRotatedFiles: 2,
  });
  for (const bad of ["a", "tcp:a", "file:", "file:a,rotate=1", "file:a,rotate_length=-1"]) {
    assert.throws(() => parseDestination(bad), (error) => isKind(error, "usage"), bad);
  }
  const piece = fc.oneof(fc.string(), fc.constantFrom(",", "rotate_length=", "7", "a"));
  await fc.assert(
    fc.property(fc.array(piece), (pieces) => {
      try {
        return Number.isSafeInteger(parseDestination(`file:${pieces.join("")}`).rotateLength);
      } catch (error) {
        return isKind(error, "usage");
      }
    }),
    { seed: 1 },
  );
});

for (const maxRotatedFiles of [0, 2]) {
  Deno.test(`rotation keeps the latest lines whole, with ${maxRotatedFiles} old files`, async () => {
    await using scratch = new Scratch();
    const path = scratch.path("logs", "events");
    using file = await RotatingFile.open({ path, rotateLength: 1000, maxRotatedFiles });
    const runLog = new RunLog(file, { verbose: true, json: true });
    for (let i = 0; i < 100; i++) runLog.log("debug", `${i}\nURI:CHK:secret`);
    await runLog.flush();

    const names = [...Deno.readDirSync(scratch.path("logs"))].map(({ name }) => name).sort();
    assert.deepEqual(names, ["events", "events.1", "events.2"].slice(0, maxRotatedFiles + 1));
    const texts = names.reverse().map((name) => Deno.readTextFileSync(scratch.path("logs", name)));
    for (const text of texts) assert.ok(text.length < 1200 && text.endsWith("\n"));
    const messages = texts.join("").trim().split("\n").map((line) => JSON.parse(line).message);
    assert.deepEqual(messages, messages.map((_, i) => `${100 - messages.length + i}\nURI:CHK:***`));
  });
}
