import assert from "node:assert/strict";
import * as fc from "fast-check";
import { Spool, SpoolSpace } from "../../node/transfers/spool.ts";
import { assertSameBytes, seededBytes } from "../support/bytes.ts";
import { Scratch } from "../support/executable.ts";
import { ManualClock } from "../support/manual_clock.ts";

const MiB = 2 ** 20;

for (const [budget, held] of [[3 * MiB, 3 * MiB], [0, 128 * 1024]]) {
  Deno.test(`a spool with ${budget} bytes of memory reads back any span`, async () => {
    await using scratch = new Scratch();
    const content = seededBytes("spool", 5 * MiB + 123);
    const space = new SpoolSpace(scratch.path("tmp"), new ManualClock(), budget);
    await using spool = new Spool(space);
    for (let at = 0; at < content.length; at += 70_001) {
      await spool.append(content.subarray(at, at + 70_001));
    }
    assert.equal(space.pages.lentBytes, held);
    const spans = fc.asyncProperty(
      fc.nat(content.length),
      fc.nat(3 * MiB),
      async (offset, most) => {
        const expected = content.subarray(offset, offset + most);
        const into = new Uint8Array(expected.length);
        await spool.read(offset, into);
        assertSameBytes(into, expected);
      },
    );
    await fc.assert(spans, { seed: 3, numRuns: 40 });
  });
}

Deno.test("what is spooled to disk is encrypted, and has no name", async () => {
  await using scratch = new Scratch();
  await using spool = new Spool(new SpoolSpace(scratch.path("tmp"), new ManualClock(), 0));
  await spool.append(Buffer.alloc(3 * MiB, "plaintext"));
  assert.deepEqual([...Deno.readDirSync(scratch.path("tmp"))], []);
  const descriptors = [...Deno.readDirSync("/proc/self/fd")].map((fd) =>
    `/proc/self/fd/${fd.name}`
  );
  const targets = await Promise.all(descriptors.map((fd) => Deno.readLink(fd).catch(() => "")));
  const onDisk = Deno.readFileSync(
    descriptors[targets.findIndex((t) => t.includes(scratch.path()))],
  );
  assert.equal(onDisk.length, 3 * MiB - 128 * 1024);
  assert(!Buffer.from(onDisk).includes("plaintext"));
});

Deno.test("a spool that cannot reach the disk says what to change", async () => {
  await using spool = new Spool(new SpoolSpace("/dev/null/tmp", new ManualClock(), 0));
  await assert.rejects(spool.append(new Uint8Array(2 * MiB)), { kind: "io", hint: /tempdir/ });
});
