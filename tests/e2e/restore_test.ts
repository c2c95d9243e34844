// `tahoe restore` as a process, through our gateway and Python's.

import assert from "node:assert/strict";
import { assertFails } from "../cli/support.ts";
import {
  directory,
  factsOf,
  fifo,
  file,
  hardLink,
  makeTree,
  shell,
  symlink,
} from "../restore/support.ts";
import { tahoeOf } from "../support/executable.ts";
import { Daemon, gridTest, run } from "../support/grid.ts";

const SHARES = { needed: 1, happy: 1, total: 1 };
const PLAIN = {
  big: file(3_000_000, { mode: 0o600 }),
  small: directory({ ...Array.from({ length: 20 }, (_, i) => file(10 * i)) }, { mode: 0o555 }),
};

gridTest("tahoe restore", async (grid, step) => {
  const server = await grid.addServer();
  const [ours, python] = await Promise.all(
    ["ours", "python"].map((by) => grid.addGateway({ by, shares: SHARES })),
  );
  await ours.cliOk(["create-alias", "tahoe"]);
  await Deno.copyFile(ours.path("private/aliases"), python.path("private/aliases"));
  const original = grid.path("original");
  const odd = directory({
    ...PLAIN,
    "e\u0301\n": symlink("/nowhere"),
    pipe: fifo(),
    twin: hardLink(0),
  });
  odd.children.push(["e9", file()]);
  const facts = await makeTree(original, odd);
  await ours.cliOk(["backup", original, "b"]);
  let count = 0;
  const newPath = () => grid.path(`copy${count++}`);

  for (const gateway of [ours, python]) {
    await step(`through a gateway that is ${gateway.runBy}`, async () => {
      const copy = newPath();
      const { text } = await gateway.cliOk(["restore", "b", copy], { by: "ours" });
      assert.match(
        text,
        /Z: 25 files restored \(2\.9 MiB\), 0 already right, 0 differences, 0 problems\n$/,
      );
      assert.deepEqual(await factsOf(copy), facts);
      await gateway.cliOk(["restore", "--verify", "b", copy], { by: "ours" });
    });
  }

  await step("a stream leaves DEST's mode alone, and --delete the node in use", async () => {
    const home = newPath();
    await shell(
      "/",
      `mkdir -m 755 ${home} ${home}/node ${home}/store; cd ${home}; touch junk; mkdir node/private
      cp ${ours.path("node.url")} node; cp ${ours.path("private/aliases")} node/private
      printf '[node]\\n[storage]\\nstorage_dir = ../store\\n' > node/tahoe.cfg`,
    );
    await ours.cliOk(["backup", "--stdin-name", "dump", "-", "stream"], { stdin: "text" });
    const { text } = await ours.cliOk([
      "restore",
      "-d",
      `${home}/node`,
      "--delete",
      "stream",
      home,
    ]);
    assert.match(text, /^deleted junk\n.* 2 extra kept, 1 extra deleted, 0 differences/);
    assert.equal(Deno.statSync(home).mode & 0o7777, 0o755);
    await shell(home, "ls dump store node/private/aliases");
    for (const [last, hint] of [["w:g", /\.\/w:g/], ["-", /\.\/-/]]) {
      assert.match((await ours.cli(["restore", "b", last], { cwd: home })).stderr, hint);
    }
    assert.match((await ours.cli(["restore", "--dry-run", "b", home])).stderr, /--verify/);
  });

  await step("differences give exit code 2, in words and in JSON", async () => {
    const copy = newPath();
    await ours.cliOk(["restore", "b", copy]);
    await shell(copy, `chmod 600 "$(printf '\\351')"`);
    const words = await ours.cli(["restore", "b", copy]);
    assert.equal(words.code, 2);
    assert.match(words.stderr, /"\\xe9" differs in mode, and is left as it is\nhint: --overwrite/);
    const json = await ours.cli(["restore", "--verify", "--json", "b", copy]);
    const { isComplete, differences, problems } = JSON.parse(json.text);
    assert.deepEqual([json.code, isComplete, problems], [2, false, []]);
    assert.deepEqual(differences, [
      { path: "\ufffd", pathEncoded: "%e9", kind: "file", change: "changed", aspects: ["mode"] },
    ]);
    await ours.cliOk(["restore", "--overwrite", "b", copy]);
    assert.deepEqual(await factsOf(copy), facts);
  });

  await step("a mistake is named, and makes nothing", async () => {
    const copy = newPath();
    for (
      const [args, message] of [
        [["tahoe:", copy], /neither Archives nor Latest/],
        [["--snapshot=2001-01-01", "b", copy], /no snapshot as old as 2001-01-01/],
        [["--verify", "b", copy], /cannot open .*No such file/],
        [["--verify", "--delete", "b", copy], /writes nothing/],
        [["b", `${original}/big`], /cannot restore into .*Not a directory/],
      ]
    ) assertFails(await ours.cli(["restore", ...args]), message);
    assert.throws(() => Deno.lstatSync(copy), Deno.errors.NotFound);
  });

  for (const signal of ["SIGKILL", "SIGINT"]) {
    await step(`after ${signal} in the middle of a file, the next run finishes`, async () => {
      // It passes on all but the end of the large file, for which the command then waits.
      await using stalling = Deno.serve(
        { hostname: "127.0.0.1", port: 0, onListen() {} },
        async (request) => {
          const body = request.method === "POST" ? await request.bytes() : undefined;
          const route = request.url.replace(/^.*?\/uri/, "uri");
          const answer = await ours.fetch(route, { method: request.method, body });
          if (!route.endsWith("3000000")) return answer;
          const start = (await answer.bytes()).subarray(0, 1_000_000);
          return new Response(
            new ReadableStream({ start: (stream) => stream.enqueue(start) }),
            answer,
          );
        },
      );
      const copy = newPath();
      const argv = [
        "-d",
        ours.directory,
        "restore",
        "-u",
        `http://127.0.0.1:${stalling.addr.port}`,
      ];
      await using first = new Daemon([...await tahoeOf("ours"), ...argv, "b", copy], `${copy}.log`);
      const find = async (...tests) => (await run(["find", copy, ...tests])).text;
      await first.waitFor("half a file", async () => {
        return await find("-size", "1000000c") && await find("-name", "small", "-perm", "555");
      });
      const { code } = await first.stop(signal);
      assert.equal(await find("-name", "big"), "");
      if (signal === "SIGINT") assert.deepEqual([code, await find("-name", ".tahoe*")], [130, ""]);
      await ours.cliOk(["restore", "b", copy]);
      assert.deepEqual(await factsOf(copy), facts);
    });
  }

  await step("Python's snapshot comes back with its modes, owners and times", async () => {
    const [plain, copy] = [newPath(), newPath()];
    const saved = await makeTree(plain, directory(PLAIN));
    await python.cliOk(["backup", plain, "tahoe:p"]);
    await ours.cliOk(["restore", "p", copy]);
    const rounded = (facts) =>
      Object.entries(facts).slice(1).map((
        [name, it],
      ) => [name, { ...it, mtime: it.mtime.slice(0, -6) }]);
    assert.deepEqual(rounded(await factsOf(copy)), rounded(saved));
    for (const path of [plain, copy]) await ours.cliOk(["restore", "--verify", "p", path]);
  });

  await step("a lost file is told, and the rest is restored", async () => {
    for (const share of await server.shareFiles()) {
      if (Deno.statSync(share).size > 3_000_000) await Deno.remove(share);
    }
    const { "./big": _big, "./twin": _twin, ...rest } = facts;
    for (const gateway of [ours, python]) {
      const copy = newPath();
      const { code, stderr } = await gateway.cli(["restore", "b", copy], { by: "ours" });
      assert.match(
        stderr,
        /^tahoe: cannot restore big: .*\ntahoe: cannot restore twin: .*\nhint: `tahoe status`.*\n$/,
      );
      assert.deepEqual([code, await factsOf(copy)], [2, rest]);
    }
  });
  await shell(grid.path(), "chmod -R u+w original copy*");
});
