import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { gridTest } from "../support/grid.ts";
import { assertFails } from "./support.ts";

const SEGMENT = 1 << 20;
const FAILURE = "problem during download\n";

gridTest("our put and get work through Python's gateway", async (grid, step) => {
  const server = await grid.addServer({ by: "python" });
  const shares = { needed: 1, happy: 1, total: 1 };
  const gateway = await grid.addGateway({ by: "python", shares });
  const ours = (args: string[], stdin?: Uint8Array) => gateway.cli(args, { by: "ours", stdin });
  const [file, copy] = [grid.path("file"), grid.path("copy")];

  await step("with the output of Python's commands", async () => {
    const content = Buffer.concat([randomBytes(SEGMENT + 99), Buffer.from(FAILURE)]);
    Deno.writeFileSync(file, content);
    const theirs = await gateway.cliOk(["put"], { stdin: content });
    const piped = await ours(["put"], content);
    assert.deepEqual([piped.code, piped.text, piped.stderr], [0, theirs.text, theirs.stderr]);
    assert.equal((await ours(["put", file])).text, theirs.text);
    const fetched = await ours(["get", theirs.text.trim()]);
    assert.equal(fetched.code, 0, fetched.stderr);
    assert(content.equals(fetched.stdout));
    assert.equal((await ours(["put", "-"], new Uint8Array(0))).text, "URI:LIT:\n");
    assert.equal((await ours(["get", "URI:LIT:", copy])).code, 0);
    assert.equal(Deno.statSync(copy).size, 0);
    Deno.removeSync(copy);
  });

  // Python puts its words of failure where the lost segment was: short of, at or past the length.
  for (const lost of [1000, FAILURE.length, 10]) {
    await step(`a download that loses its last ${lost} bytes fails`, async () => {
      const known = await server.shareFiles();
      const content = randomBytes(SEGMENT + lost);
      const cap = (await ours(["put"], content)).text.trim();
      const share = (await server.shareFiles()).find((path) => !known.includes(path))!;
      const bytes = Deno.readFileSync(share);
      const containerAndShareHeaders = 12 + 36;
      bytes[containerAndShareHeaders + SEGMENT + 1] ^= 1;
      Deno.writeFileSync(share, bytes);
      const piped = await ours(["get", cap]);
      assertFails(piped, /cannot fetch/);
      assert(content.subarray(0, piped.stdout.length).equals(piped.stdout));
      assertFails(await ours(["get", cap, copy]), /cannot fetch/);
      assert(!existsSync(copy));
    });
  }

  await step("its errors become one line", async () => {
    assertFails(await ours(["get", "URI:CHK:short"]), /^tahoe: .*cap is malformed.*\n$/);
    await server.kill();
    assertFails(await ours(["put"], randomBytes(99)), /\ntahoe: cannot store stdin: .*server.*\n$/);
  });
});
