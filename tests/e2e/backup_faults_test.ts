// What once made a backup incomplete, wrong or unable to start, with real nodes.

import assert from "node:assert/strict";
import { toBase32 } from "../../core/base32.ts";
import { parseCap } from "../../core/caps.ts";
import { long, readTree, writeTree } from "../cli/cp_support.ts";
import { tahoeOf } from "../support/executable.ts";
import { Daemon, gridTest, run, runOk } from "../support/grid.ts";

gridTest("backup's faults", async (grid, step) => {
  const servers = await grid.addServers(3);
  const gateway = await grid.addGateway({ shares: { needed: 2, happy: 2, total: 3 } });
  const root = await (await gateway.fetch("uri?t=mkdir", { method: "POST" })).text();
  const tahoe = [...await tahoeOf("ours"), "-d", gateway.directory];
  const get = async (path) => await (await gateway.fetch(`uri/${root}/${path}`)).text();
  /** `tahoe` there is the command, and `$E` a byte that is not UTF-8. */
  const sh = (script) =>
    run([
      "bash",
      "-c",
      `E=$'\\351'; T=("$@"); tahoe() { "\${T[@]}" "$@"; }; ${script}`,
      "-",
      ...tahoe,
    ], {
      cwd: grid.path(),
    });

  await step("a file whose shares are gone is sent again", async () => {
    const names = ["a", "b", "c", "d", "e", "f", "g", "h"];
    const from = writeTree(grid.path("lost"), Object.fromEntries(names.map((n) => [n, long(n)])));
    await gateway.cliOk(["backup", from, root]);
    const index = toBase32(parseCap(await get("Latest/a?t=uri")).storageIndex);
    for (const path of (await Promise.all(servers.map((server) => server.shareFiles()))).flat()) {
      if (path.includes(index)) Deno.removeSync(path);
    }
    const { stderr } = await gateway.cliOk(["backup", from, root]);
    assert.equal(await get("Latest/a"), long("a"));
    assert.match(stderr, /^NOTE: 1 unchanged .* missing or too weak on the grid/);
  });

  await step("a directory above the target is repaired", async () => {
    const argv = ["backup", grid.path("lost"), `${root}/below`];
    await gateway.fetch(`uri/${root}/below?t=mkdir`, { method: "POST" }).then((got) => got.text());
    const index = toBase32(parseCap(root).storageIndex);
    const held = async () => (await servers[0].shareFiles()).filter((path) => path.includes(index));
    for (const path of await held()) Deno.removeSync(path);
    assert.match((await gateway.cliOk(argv)).stderr, /root directory had lost shares, and is rep/);
    assert.equal((await held()).length, 1);
  });

  await step("a log that is being appended to is saved", async () => {
    const text = "line\n".repeat(1 << 20);
    const from = writeTree(grid.path("logs"), { log: text });
    const writer = setInterval(() =>
      Deno.writeTextFileSync(`${from}/log`, "line\n", { append: true })
    );
    await gateway.cliOk(["backup", from, root]).finally(() => clearInterval(writer));
    const saved = await get("Latest/log");
    assert(saved.length >= text.length && Deno.readTextFileSync(`${from}/log`).startsWith(saved));
  });

  await step("links, FIFOs and odd names give exit 0, and Python copies them", async () => {
    const from = writeTree(grid.path("odd"), { "\xe9": "1", "e\u0301": "2", "a\nb": "3" });
    const script = `ln -s nowhere link; mkfifo pipe; printf 4 > "$(printf '\\351')"`;
    await runOk(["sh", "-c", script], { cwd: from });
    assert.equal((await gateway.cliOk(["backup", from, root])).stderr, "");
    await gateway.cliOk(["cp", "-r", `${root}/Latest`, grid.path("copy")], { by: "python" });
    assert.deepEqual(readTree(grid.path("copy/Latest")), {
      ...{ "\xe9": "1", "\xe9 (2)": "2", "a\nb": "3", "%e9": "4" },
      ...{ link: "", pipe: "" },
    });
  });

  await step("a path need not be UTF-8", async () => {
    const { code, stderr } = await sh(
      `mkdir caf$E; echo 1 > caf$E/a; echo 2 > caf$E/b$E; echo 3 > caf$E/c; echo c > list$E
      tahoe backup --exclude=b$E --exclude-from list$E caf$E ${root}/named &&
        cd caf$E && tahoe -d ../${gateway.name} backup . ${root}/here`,
    );
    assert.deepEqual([code, stderr], [0, ""]);
    assert.deepEqual(Object.keys(JSON.parse(await get("named/Latest?t=json"))[1].children), ["a"]);
    assert.equal(await get("here/Latest/b%25e9"), "2\n");
  });

  await step("and other commands say that it has to be", async () => {
    const { stderr } = await sh(
      `tahoe put caf$E/a; cd caf$E; tahoe cp a ${root}/a; "\${@:1:$#-2}" create-client node
      tahoe ls ${root}; cd ..; rm -r caf$E list$E`,
    );
    const failures = stderr.split("\n").filter((line) => line && !line.startsWith("hint: "));
    assert.equal(failures.length, 3, stderr);
    assert(failures.every((line) => /^tahoe: .*is not UTF-8$/.test(line)), stderr);
  });

  await step("stdin is saved under a name, and --json tells of it", async () => {
    const argv = ["backup", "--json", "--stdin-name=dump.sql", "-", root];
    const result = JSON.parse((await gateway.cliOk(argv, { stdin: long("dump") })).text);
    assert.partialDeepStrictEqual(result, { isComplete: true, bytesSent: 300, files: { sent: 1 } });
    assert.equal(await get(`Archives/${result.snapshot}/dump.sql`), long("dump"));
    const bad = await gateway.cli(["backup", "--stdin-name=../x", "-", root]);
    assert.match(bad.stderr, /'\.\.\/x' is not a name that a file can have/);
  });

  await step("one that is killed links nothing, and the next finishes", async () => {
    const files = Object.fromEntries(Array.from({ length: 20 }, (_, i) => [i, long(`${i}`)]));
    const argv = ["backup", writeTree(grid.path("many"), files), root];
    // It has no end within the test.
    await runOk(["truncate", "-s", "1T", grid.path("many/huge")]);
    await using killed = new Daemon([...tahoe, ...argv], grid.path("killed.log"));
    await killed.waitFor("the small files", () => killed.log().includes("Backing up 20/"));
    await killed.stop("SIGKILL");
    assert.equal(await get("Latest/dump.sql"), long("dump"));
    Deno.removeSync(grid.path("many/huge"));
    const result = JSON.parse((await gateway.cliOk([...argv, "--json"])).text);
    assert.deepEqual([result.files.sent, result.files.reused], [0, 20]);
    await gateway.cliOk(["deep-check", "--strict", `${root}/Latest`]);
  });
});
