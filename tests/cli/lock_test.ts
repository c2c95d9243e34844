import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { lockNodeDirectory } from "../../node/services/lock.ts";
import { startTimeOf } from "../../base/system/processes.ts";
import { Scratch } from "../support/executable.ts";
import { python } from "../support/python.ts";

Deno.test("the lock admits one holder, and leaves no record behind", async () => {
  await using scratch = new Scratch();
  const record = scratch.path("running.process");
  const attempts = await Promise.allSettled([1, 2, 3].map(() => lockNodeDirectory(scratch.folder)));
  const holders = attempts.filter((attempt) => attempt.status === "fulfilled");
  assert.equal(holders.length, 1);
  await assert.rejects(lockNodeDirectory(scratch.folder), /already running, as process \d+/);

  const [pid, startTime] = Deno.readTextFileSync(record).split(" ").map(Number);
  assert.equal(pid, Deno.pid);
  const psutil = "import psutil; result = psutil.Process(data).create_time()";
  assert(Math.abs(await python<number>(psutil, pid) - startTime) < 1);

  await holders[0].value[Symbol.asyncDispose]();
  assert(!existsSync(record));
  await using _again = await lockNodeDirectory(scratch.folder);
  Deno.removeSync(record);
  await assert.rejects(lockNodeDirectory(scratch.folder), /already running/);
});

Deno.test("a record blocks only while its own process lives", async () => {
  await using scratch = new Scratch();
  const record = scratch.path("running.process");
  const live = `${Deno.ppid} ${await startTimeOf(Deno.ppid)}\n`;
  Deno.writeTextFileSync(record, live);
  await assert.rejects(lockNodeDirectory(scratch.folder), /already running/);
  assert.equal(Deno.readTextFileSync(record), live);

  for (const stale of ["", "\0\0\0", "999999999 1.5\n", `${Deno.ppid} 1000.25\n`]) {
    Deno.writeTextFileSync(record, stale);
    await using _lock = await lockNodeDirectory(scratch.folder);
    assert(Deno.readTextFileSync(record).startsWith(`${Deno.pid} `));
  }
});
