import assert from "node:assert/strict";
import { createHash, randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "../../tools/checkout.ts";
import { ifAbandoned } from "../../tools/grid/process.ts";
import { Scratch } from "../support/executable.ts";
import { Daemon, isListening, run, runOk } from "../support/grid.ts";

const DEMO = [Deno.execPath(), "task", "--quiet", `--config=${join(ROOT, "deno.json")}`, "demo"];

function gridIn(output: string): { folder: string; port: number } {
  const [, folder, port] = /^ {2}in (.+)\n.* at http:\/\/127\.0\.0\.1:(\d+)/m.exec(output)!;
  return { folder, port: Number(port) };
}

async function assertGone(output: string): Promise<void> {
  const { folder, port } = gridIn(output);
  assert(!existsSync(folder));
  assert(!await isListening(port));
}

Deno.test("the demo fetches a generated file from 3 of 10 servers and cleans up", async () => {
  const { text } = await runOk(DEMO);
  assert.match(text, /10 shares on 10 servers/);
  assert.match(text, /still running: server1, server2, server3\n[^]*identical/);
  await assertGone(text);
});

Deno.test("the demo stores a named file, and the commands that --keep prints work", async () => {
  await using scratch = new Scratch();
  const content = randomBytes(100_000);
  await Deno.writeFile(scratch.path("my file"), content);
  // An enclosing task has set INIT_CWD to where it was started.
  const here = { cwd: scratch.folder, env: { INIT_CWD: scratch.folder } };
  const { text } = await runOk([...DEMO, "my file", "--keep"], here);
  const printed = (label: string) => new RegExp(`^  ${label}: +(.+)$`, "m").exec(text)![1];
  const dismiss = ifAbandoned(printed("stop"));
  try {
    assert(text.includes(createHash("sha256").update(content).digest("hex")));
    await runOk(["/bin/sh", "-c", printed("fetch")], here);
    assert(content.equals(await Deno.readFile(scratch.path("copy"))));
    // A new file needs 7 servers, so the stopped ones must be back.
    await Deno.writeFile(scratch.path("FILE"), randomBytes(1000));
    assert.match((await runOk(["/bin/sh", "-c", printed("store")], here)).text, /^URI:CHK:/);
  } finally {
    await run(["/bin/sh", "-c", printed("stop")]);
    await dismiss();
  }
  await assertGone(text);
});

Deno.test("the demo cleans up on Ctrl-C", async () => {
  await using scratch = new Scratch();
  await using demo = new Daemon(DEMO, scratch.path("log"));
  await demo.waitFor("the grid to start", () => demo.log().includes("the gateway is at"));
  // As a terminal does, signal the whole process group.
  Deno.kill(-demo.pid, "SIGINT");
  assert.equal((await demo.exited).code, 130);
  assert.match(demo.log(), /Interrupted/);
  await assertGone(demo.log());
});

Deno.test("the demo refuses a missing file before it starts anything", async () => {
  const { code, text, stderr } = await run([...DEMO, "no-such-file"]);
  assert.deepEqual([code, text], [1, ""]);
  assert.match(stderr, /^demo: cannot read no-such-file: No such file/);
});
