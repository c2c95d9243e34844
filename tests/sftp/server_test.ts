// What real clients cannot be made to do on cue, asked through ssh2's client.

import assert from "node:assert/strict";
import { once } from "node:events";
import ssh2 from "ssh2";
import { toBase32 } from "../../core/base32.ts";
import { textOf, utf8 } from "../../base/bytes.ts";
import { formatCap, parseCap } from "../../core/caps.ts";
import { TahoeError } from "../../base/errors.ts";
import { createDirectory, readDirectory } from "../../node/files/directory/directory.ts";
import { createMutable, replaceMutable } from "../../node/files/mutable/file.ts";
import { MAX_FILE_SIZE, MAX_HANDLES } from "../../node/fronts/sftp/limits.ts";
import { serveSftp } from "../../node/fronts/sftp/server.ts";
import { STATUS } from "../../node/fronts/sftp/wire.ts";
import { seededBytes } from "../support/bytes.ts";
import { LOOPBACK, Ports } from "../support/grid.ts";
import { LocalGrid } from "../support/local_grid.ts";
import { setLinks } from "../support/tree.ts";

Deno.test("the SFTP server", async (t) => {
  await using grid = await LocalGrid.start(1, {
    needed: 1,
    happy: 1,
    total: 1,
    maxSegmentSize: 100_000,
  });
  using ports = new Ports();
  const context = grid.gateway;
  const root = await createDirectory(context);
  const [pair, other] = [0, 1].map(() => ssh2.utils.generateKeyPairSync("rsa", { bits: 2048 }));
  const accountsFile = grid.scratch.path("accounts");
  Deno.writeTextFileSync(accountsFile, `ann ${pair.public} ${formatCap(root)}\n`);
  const listen = { host: LOOPBACK, port: ports.take() };
  await using _server = await serveSftp(context, grid.tree, grid.scratch.path(), {
    listen,
    accountsFile,
  });

  const connect = async (login = { privateKey: pair.private }) => {
    const client = new ssh2.Client().connect({ ...listen, username: "ann", ...login });
    client.on("error", () => {}); // The server resets those that are left when it stops.
    await once(client, "ready");
    const call = (target, method, ...args) =>
      new Promise((resolve, reject) =>
        target[method](...args, (error, value) => error ? reject(error) : resolve(value))
      );
    const sftp = await call(client, "sftp");
    const ask = (method, ...args) => call(sftp, method, ...args);
    const write = (handle, text, at = 0) =>
      ask("write", handle, Buffer.from(text), 0, text.length, at);
    return { client, ask, write };
  };
  const { ask, write } = await connect();
  const linkNamed = async (name) => (await readDirectory(context, root)).get(name);
  const stored = async (name) => textOf(await grid.get((await linkNamed(name)).target));
  const link = (name, target) => setLinks(context, root, [[name, { target }]]);
  const fails = (code, ...args) => assert.rejects(ask(...args), { code });

  await t.step("a listed key is not enough without its signature", async () => {
    const signingWith = (signer) => {
      const agent = new ssh2.BaseAgent();
      agent.getIdentities = (done) => done(null, [pair.public]);
      agent.sign = (_, data, { hash }, done) =>
        done(null, ssh2.utils.parseKey(signer.private).sign(data, hash));
      return { agent };
    };
    (await connect(signingWith(pair))).client.end();
    await assert.rejects(connect(signingWith(other)), /authentication methods failed/);
    await assert.rejects(connect({ password: "word" }), /authentication methods failed/);
  });

  await t.step(
    "why the grid failed a request is logged, since clients do not show it",
    async () => {
      const lost = `URI:DIR2:${toBase32(seededBytes("lost", 16))}:${
        toBase32(seededBytes("lost", 32))
      }`;
      await link("lost", parseCap(lost));
      const [{ log }, lines] = [context, []];
      context.log = (_, line) => lines.push(line);
      await fails(STATUS.noSuchFile, "readdir", "absent");
      for (const _ of [1, 2]) await fails(STATUS.failure, "readdir", "lost");
      context.log = log;
      assert.equal(lines.length, 1, lines.join("\n"));
      assert.match(lines[0], /SFTP request failed: .*no shares of the file were found/);
      assert.ok(!lines[0].includes(lost.split(":")[2]));
      await grid.tree.unlink({ root: formatCap(root), path: ["lost"] });
    },
  );

  await t.step("open flags, offsets and truncation", async () => {
    await fails(STATUS.noSuchFile, "open", "a", "r+");
    const handle = await ask("open", "a", "wx");
    await fails(STATUS.failure, "open", "a", "wx");
    await Promise.all([write(handle, "hello", 2), write(handle, "J", 2), ask("close", handle)]);
    await ask("appendFile", "a", " there");
    assert.equal(await stored("a"), "\0\0Jello there");
    await ask("setstat", "a", { size: 7 });
    assert.equal(await stored("a"), "\0\0Jello");
  });

  await t.step("reading a file takes one download", async () => {
    const content = seededBytes("long", 1_000_000);
    await link("long", await grid.put(content));
    const add = context.history.add.bind(context.history);
    let downloads = 0;
    context.history.add = (
      record,
    ) => (downloads += Number(record.kind === "download"), add(record));
    await ask("fastGet", "long", grid.scratch.path("long"));
    assert(Buffer.from(content).equals(Deno.readFileSync(grid.scratch.path("long"))));
    assert.equal(downloads, 1);
  });

  await t.step("an open file can be seen, renamed and removed", async () => {
    const handle = await ask("open", "new", "w");
    await write(handle, "text");
    const second = await connect();
    assert.equal((await second.ask("stat", "new")).size, 4);
    await fails(STATUS.denied, "rename", "new", "a");
    await second.ask("rename", "new", "moved");
    await ask("close", handle);
    assert.deepEqual([await stored("moved"), await linkNamed("new")], ["text", undefined]);
    const doomed = await ask("open", "moved", "w");
    await ask("unlink", "moved");
    await ask("close", doomed);
    assert.equal(await linkNamed("moved"), undefined);
  });

  await t.step("a dropped client, a failed write and a failed upload change nothing", async () => {
    await ask("writeFile", "good", "good");
    const second = await connect();
    await second.write(await second.ask("open", "good", "w"), "half");
    await second.ask("open", "unborn", "w");
    second.client.destroy();
    while (await ask("stat", "unborn").catch(() => false));

    const tooFar = await ask("open", "good", "w");
    await assert.rejects(write(tooFar, "x", MAX_FILE_SIZE), /at most 16 TiB/);
    await fails(STATUS.failure, "close", tooFar);
    const sparse = await ask("open", "good", "w");
    await write(sparse, "x", 2 ** 40);
    await assert.rejects(ask("close", sparse), /never written/);

    grid.servers[0].fault = (method, _, proceed) =>
      method === "offer" ? Promise.reject(new TahoeError("no-space", "full")) : proceed();
    const unplaced = await ask("open", "good", "w");
    await write(unplaced, "x".repeat(100));
    await fails(STATUS.failure, "close", unplaced);
    grid.servers[0].fault = undefined;
    assert.deepEqual([await stored("good"), await linkNamed("unborn")], ["good", undefined]);
  });

  await t.step("a mutable file is changed in place, until no-write", async () => {
    const cap = await createMutable(context, utf8("first"));
    await link("mutable", cap);
    await ask("appendFile", "mutable", " second");
    assert.equal(textOf(await grid.get(cap)), "first second");
    const listed = (await ask("readdir", "/")).find(({ filename }) => filename === "mutable");
    assert.equal(listed.attrs.size, 12);
    for (const name of ["mutable", "good"]) {
      await ask("chmod", name, 0o444);
      await fails(STATUS.denied, "open", name, "w");
      await ask("chmod", name, 0o644);
    }
    await fails(STATUS.denied, "open", "mutable", "w");
    await ask("writeFile", "good", "better");
  });

  await t.step("of an MDMF file only what was written is sent, unless it has changed", async () => {
    const cap = await createMutable(context, utf8("x".repeat(900_000)), { format: "MDMF" });
    await link("large", cap);
    let sent = 0;
    grid.servers[0].fault = (method, args, proceed) => {
      for (const { writes } of method === "writeMutable" ? args[1].changes.values() : []) {
        for (const { data } of writes) sent += data.length;
      }
      return proceed();
    };
    const edit = async (text, at, meanwhile?) => {
      const handle = await ask("open", "large", "r+");
      await write(handle, text, at);
      await meanwhile?.(handle);
      sent = 0;
      await ask("close", handle);
    };
    await edit("middle", 500_000);
    assert(sent < 150_000);
    await edit("end", 900_002);
    assert(sent < 150_000);
    const rest = `middle${"x".repeat(399_994)}\0\0end`;
    assert.equal(await stored("large"), "x".repeat(500_000) + rest);
    await edit("y", 0, () => replaceMutable(context, cap, utf8("another's")));
    assert.equal(await stored("large"), `y${"x".repeat(499_999)}${rest}`);
    await edit("z", 1, (handle) => ask("fsetstat", handle, { size: 3 }));
    assert.equal(await stored("large"), "yzx");
    grid.servers[0].fault = undefined;
  });

  await t.step("a time that was set lasts until the content changes", async () => {
    await ask("utimes", "good", 1000, 1000);
    await ask("rename", "good", "timed");
    assert.equal((await ask("stat", "timed")).mtime, 1000);
    await link("timed", await grid.put(utf8("by another front end")));
    assert((await ask("stat", "timed")).mtime > 1e9);
  });

  await t.step("no request loses a tree, or leaves the root", async () => {
    await ask("mkdir", "d/e");
    await fails(STATUS.failure, "rename", "d", "d/e/f");
    await fails(STATUS.denied, "ext_openssh_rename", "a", "d");
    await fails(STATUS.denied, "unlink", "d");
    await fails(STATUS.failure, "rmdir", "d");
    assert((await ask("stat", "d/e")).isDirectory());
    assert.equal(await ask("realpath", "../../d/./e/.."), "/d");
    await fails(STATUS.noSuchFile, "stat", `/uri/${formatCap(root)}`);
    await fails(STATUS.unsupported, "symlink", "a", "b");
  });

  await t.step("the blacklist, the handle limit and a revoked key", async () => {
    const { storageIndex } = (await linkNamed("long")).target;
    Deno.writeTextFileSync(grid.scratch.path("access.blacklist"), `${toBase32(storageIndex)} no`);
    await assert.rejects(ask("open", "long", "r"), /Access Prohibited: no/);
    await Promise.all(Array.from({ length: MAX_HANDLES }, () => ask("opendir", "/")));
    await assert.rejects(ask("opendir", "/"), /open handles/);
    Deno.writeTextFileSync(accountsFile, "");
    await assert.rejects(connect(), /authentication methods failed/);
  });
  assert.deepEqual(grid.logged.filter((line) => /request failed/.test(line)), []);
});
