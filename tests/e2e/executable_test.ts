import assert from "node:assert/strict";
import { existsSync, readdirSync } from "node:fs";
import { basename, join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { bundleInChunks, EAGER_BUILTINS } from "../../tools/build/bundle.ts";
import { exclusively, ROOT } from "../../tools/checkout.ts";
import type { Outcome, RunOptions } from "../../tools/grid/process.ts";
import { executable, Scratch } from "../support/executable.ts";
import { Daemon, LOOPBACK, Ports, run, runOk } from "../support/grid.ts";

const LAUNCHER_TOOLS = "chmod find gzip head id mkdir mktemp mv rm sync tail tr wc".split(" ");

function assertWorked({ code, text, stderr }: Outcome): void {
  assert.equal(stderr, "");
  assert.match(text, /^tahoe-lafs\/1\.20\.0 /);
  assert.equal(code, 0);
}

Deno.test("the executable, copied alone to a machine with no Deno or Node", async (t) => {
  await using scratch = new Scratch();
  const folder = (name: string) => {
    Deno.mkdirSync(scratch.path(name), { recursive: true, mode: 0o700 });
    return scratch.path(name);
  };
  const copy = join(folder("a folder's name"), "tahoe");
  await runOk(["cp", await executable(), copy]);
  for (const tool of LAUNCHER_TOOLS) {
    const { text } = await runOk(["/bin/sh", "-c", `command -v ${tool}`]);
    await Deno.symlink(text.trim(), join(folder("bin"), tool));
  }
  const env = { PATH: folder("bin"), HOME: folder("home"), TMPDIR: folder("tmp") };
  const bare: RunOptions = { clearEnv: true, env, cwd: folder("empty") };
  const version = (options: RunOptions = {}, file = copy) =>
    run([file, "--version-and-path"], { ...bare, ...options });
  const cache = join(env.HOME, ".cache", "tahoe-deno");
  const fallback = join(env.TMPDIR, `tahoe-deno-${Deno.uid()}`);
  const cached = (prefix: string) =>
    join(cache, readdirSync(cache).find((name) => name.startsWith(prefix))!);
  const main = () => join(cached("tahoe-"), "main.mjs");

  await t.step("first runs at the same time all work, and leave one private copy", async () => {
    (await Promise.all([version(), version(), version()])).forEach(assertWorked);
    const unpacked = [basename(cached("deno-")), basename(cached("tahoe-"))];
    assert.deepEqual(readdirSync(cache).sort(), ["deno", ...unpacked]);
    assert.equal(Deno.statSync(cache).mode! & 0o777, 0o700);
  });

  await t.step("later runs unpack nothing", async () => {
    const inodes = () => [cached("deno-"), main()].map((path) => Deno.statSync(path).ino);
    const before = inodes();
    assertWorked(await version());
    assert.deepEqual(inodes(), before);
  });

  await t.step("a node is the process that was started, and runs with stdio closed", async () => {
    const node = scratch.path("node");
    using ports = new Ports();
    const webport = `--webport=tcp:${ports.take()}:interface=${LOOPBACK}`;
    await runOk([copy, "create-client", webport, node], bare);
    const closed = 'exec ./tahoe run --allow-stdin-close "$0" <&- >&- 2>&-';
    await using daemon = new Daemon(["/bin/sh", "-c", closed, node], scratch.path("log"), {
      ...bare,
      cwd: join(copy, ".."),
      env: { ...env, MALLOC_TRIM_THRESHOLD_: "4096000" },
    });
    await daemon.waitFor("node.url", () => existsSync(join(node, "node.url")));
    const { text } = await runOk([copy, "-d", node, "put", "-"], { ...bare, stdin: "hello" });
    assert.equal(text, "URI:LIT:nbswy3dp\n");

    if (Deno.build.os === "linux") {
      assert.equal(Deno.readLinkSync(`/proc/${daemon.pid}/exe`), cached("deno-"));
      const inherited = Deno.readTextFileSync(`/proc/${daemon.pid}/environ`).split("\0");
      assert(inherited.includes(`TAHOE_EXECUTABLE=${copy}`));
      assert(inherited.includes(`PATH=${env.PATH}`));
      assert(inherited.includes("MALLOC_TRIM_THRESHOLD_=4096000"));
      assert(inherited.some((entry) => entry.startsWith("MALLOC_MMAP_THRESHOLD_=")));
    }
    assert.equal((await daemon.stop()).code, 0);
  });

  await t.step("V8 keeps the compiled program", () => {
    const codeCache = join(cache, "deno", "v8_code_cache_v2");
    using database = new DatabaseSync(codeCache);
    const query = database.prepare("select count(*) as n from codecache where specifier like ?");
    assert.equal(query.get(`%${basename(cached("tahoe-"))}/main.mjs`)?.n, 1);
  });

  await t.step("arguments and the exit code pass through", async () => {
    const { code, stderr } = await run([copy, "two  $words *"], bare);
    assert.equal(code, 1);
    assert(stderr.includes('unknown command "two  $words *"'), stderr);
  });

  await t.step("another project's files in the current directory are ignored", async () => {
    const cwd = folder("project");
    const files = [".env", ".npmrc", "deno.json", "deno.lock", "package.json", "tsconfig.json"];
    for (const file of files) await Deno.writeTextFile(join(cwd, file), "{ 'broken\n");
    assertWorked(await version({ cwd }));
    assert.deepEqual(readdirSync(cwd).sort(), files);
  });

  await t.step(
    "a damaged cache is mended, also through a link and with an empty PATH",
    async () => {
      const link = scratch.path("link");
      await Deno.symlink(copy, link);
      await Deno.truncate(main(), 100);
      assertWorked(await version({ env: { ...env, PATH: "" } }, link));
      await Deno.remove(cached("deno-"));
      await Deno.remove(join(cache, "deno"), { recursive: true });
      assertWorked(await version());
      await Deno.writeTextFile(join(cache, "deno", "v8_code_cache_v2"), "not a database");
      assertWorked(await version());
    },
  );

  await t.step("so is a chunk that the command does not use, if anything is amiss", async () => {
    const chunks = cached("tahoe-");
    const chunk = join(chunks, readdirSync(chunks).find((name) => name.startsWith("backup-"))!);
    const [text, elsewhere] = [Deno.readTextFileSync(chunk), scratch.path("elsewhere")];
    const linkInPlaceOf = async (path: string) => {
      await Deno.rename(path, `${elsewhere}-${basename(path)}`);
      await Deno.symlink(`${elsewhere}-${basename(path)}`, path);
    };
    const damages = [
      () => Deno.remove(chunk),
      () => Deno.truncate(chunk, text.length - 1),
      () => Deno.chmod(chunk, 0o620),
      () => Deno.chmod(chunks, 0o702),
      () => linkInPlaceOf(chunk),
      () => linkInPlaceOf(chunks),
    ];
    for (const damage of damages) {
      await damage();
      assertWorked(await version());
      assert.equal(Deno.readTextFileSync(chunk), text);
      assert.deepEqual([chunks, chunk].map((it) => Deno.lstatSync(it).mode), [0o40700, 0o100600]);
    }
  });

  await t.step("with no usable home, the cache is in the temporary folder", async () => {
    // A file in the way stops root too, which a read-only mode would not.
    await Deno.writeTextFile(join(folder("unwritable"), ".cache"), "");
    const { HOME: _, ...homeless } = env;
    for (const env of [homeless, { ...homeless, HOME: scratch.path("unwritable") }]) {
      const outcome = await version({ env });
      assertWorked(outcome);
      assert(outcome.text.includes(`\n${fallback}/`));
    }
  });

  await t.step("a cache that someone else could change is not used", async () => {
    const assertAvoided = async () => assert((await version()).text.includes(`\n${fallback}/`));
    for (
      const [path, mode] of [[cache, 0o720], [cache, 0o702], [join(cache, ".."), 0o777]] as const
    ) {
      await Deno.chmod(path, mode);
      await assertAvoided();
      await Deno.chmod(path, 0o700);
    }
    if (Deno.uid() === 0) {
      await Deno.chown(cache, 65534, null);
      await assertAvoided();
      await Deno.chown(cache, 0, null);
    }
    assert((await version()).text.includes(`\n${cache}/`));

    await Deno.remove(fallback, { recursive: true });
    await Deno.symlink(cache, fallback);
    const { code, stderr } = await version({ env: { ...env, HOME: "" } });
    assert.equal(code, 1);
    assert.match(stderr, /^tahoe: cannot unpack itself\n.*it is a link.*\nhint: /);
    await Deno.remove(fallback);
  });

  await t.step("a copy that was cut short says so and leaves no part behind", async () => {
    await Deno.truncate(copy, Deno.statSync(copy).size >> 3);
    await Deno.remove(cached("deno-"));
    const { code, stderr } = await version();
    assert.equal(code, 1);
    assert.match(stderr, /cannot unpack itself[^]*gzip[^]*copy this file again/);
    assert.deepEqual(readdirSync(fallback), [basename(cached("tahoe-"))]);
  });
});

Deno.test("a command loads only the chunks and the built-in modules that it uses", async () => {
  const chunks = await exclusively("build", bundleInChunks);
  const loadedBy = (command: string): string => {
    const own = [...chunks.keys()].find((name) => name.startsWith(`${command}-`));
    const names = new Set(["main.mjs", own]);
    for (const name of names) {
      for (const [, next] of chunks.get(name).matchAll(/(?:from |import[ (])"\.\/([^"]+)"/g)) {
        names.add(next);
      }
    }
    return [...names].map((name) => chunks.get(name)).join("");
  };
  for (const command of ["ls", "get", "put", "mkdir"]) {
    assert.doesNotMatch(
      loadedBy(command),
      /^var \w+ = process\.getBuiltinModule|^\/\/ node_modules/m,
    );
  }
  assert.match(loadedBy("run"), /^var \w+ = process\.getBuiltinModule\("node:crypto"/m);
  assert.doesNotMatch(loadedBy("run"), /^\/\/ node_modules.*(ssh2|hono|x509|age-encryption)/m);

  const all = [...chunks.values()].join("");
  const eager = [...all.matchAll(/^import [^;]*"(node:[^"]+)";$/gm)].map((match) => match[1]);
  assert.deepEqual(new Set(eager), new Set(EAGER_BUILTINS));
  assert.doesNotMatch(all, /[\x80-\uffff]/);
});

Deno.test("where denort cannot be had, the build says so and packs instead", async () => {
  await using scratch = new Scratch();
  using ports = new Ports();
  const env = {
    DENORT_BIN: scratch.path("no-denort"),
    // Nothing listens here, so nothing leaves this machine.
    HTTPS_PROXY: `http://${LOOPBACK}:${ports.take()}`,
    NO_PROXY: "",
  };
  await executable();
  const build = await runOk([Deno.execPath(), "task", "--quiet", "build"], { cwd: ROOT, env });
  assert.match(build.stderr, /`deno compile` failed.*denort[^]*Packing instead/);
  assert.match(build.text, /^Built dist\/tahoe .*self-extracting/);
  assertWorked(await run([await executable(), "--version"]));
});
