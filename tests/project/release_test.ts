import assert from "node:assert/strict";
import { join } from "node:path";
import { utf8 } from "../../base/bytes.ts";
import { TARGETS, writeRelease } from "../../tools/build/release.ts";
import { ROOT } from "../../tools/checkout.ts";
import { LOOPBACK, Ports } from "../../tools/grid/ports.ts";
import { run, runOk } from "../../tools/grid/process.ts";
import { Scratch } from "../../tools/grid/scratch.ts";

Deno.test("a release has checksums, and one that fails leaves the last one whole", async () => {
  await using scratch = new Scratch();
  const folder = scratch.path("release");
  await writeRelease(folder, TARGETS, (target) => Promise.resolve(utf8(target)));
  const failing = (target) =>
    Promise.resolve(target === TARGETS[2] ? { failure: "no denort" } : utf8("newer"));
  await assert.rejects(writeRelease(folder, TARGETS, failing), /apple-darwin:\n.*no denort/);

  const { text } = await runOk(["sha256sum", "--check", "SHA256SUMS"], { cwd: folder });
  assert.equal(text.match(/: OK$/gm).length, TARGETS.length);
  assert.match(text, /windows-msvc\.exe: OK/);
  assert.deepEqual([...Deno.readDirSync(scratch.path())].map(({ name }) => name), ["release"]);
});

Deno.test("the release task says so when denort cannot be downloaded", async () => {
  using ports = new Ports();
  const port = ports.take();
  const refuse = () => new Response(null, { status: 502 });
  await using _proxy = Deno.serve({ hostname: LOOPBACK, port, onListen() {} }, refuse);
  await using scratch = new Scratch();
  // The bundler keeps esbuild in Deno's cache. A denort that is kept beside it must not be found.
  const { denoDir } = JSON.parse((await runOk([Deno.execPath(), "info", "--json"])).text);
  await Deno.mkdir(scratch.path("dl"));
  for (const { name } of Deno.readDirSync(join(denoDir, "dl"))) {
    if (name.startsWith("esbuild")) {
      await Deno.symlink(join(denoDir, "dl", name), scratch.path("dl", name));
    }
  }
  await Deno.symlink(join(denoDir, "npm"), scratch.path("npm"));
  const env = {
    DENO_DIR: scratch.path(),
    HTTPS_PROXY: `http://${LOOPBACK}:${port}`,
    DENO_NO_UPDATE_CHECK: "1",
  };
  const { code, stderr } = await run(
    [Deno.execPath(), "run", "-A", "tools/release.ts", "aarch64-apple-darwin"],
    { cwd: ROOT, clearEnv: true, env },
  );
  assert.equal(code, 1);
  assert.match(
    stderr,
    /failed for aarch64-apple-darwin:\n[^]*denort-aarch64-apple-darwin[^]*\nhint: /,
  );
});
