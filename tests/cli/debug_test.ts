import assert from "node:assert/strict";
import { dirname, join } from "node:path";
import { toBase32 } from "../../core/base32.ts";
import { utf8 } from "../../base/bytes.ts";
import { formatCap, readOnlyOf, verifierOf } from "../../core/caps.ts";
import { createMutable } from "../../node/files/mutable/file.ts";
import { hasSoundLeases, openShareFile } from "../../node/storage/disk/share_file.ts";
import { systemDisk } from "../../node/storage/disk/system_disk.ts";
import { runOk } from "../../tools/grid/process.ts";
import { seededBytes } from "../support/bytes.ts";
import { tahoe } from "../support/executable.ts";
import { LocalGrid } from "../support/local_grid.ts";
import { python } from "../support/python.ts";

const NOW = 1_800_000_000.5;
const SEPARATOR = "\n--- next ---\n";

// Python puts each share into containers of its own, of both versions, and then runs the commands.
const PYTHON_SIDE = `
  import io, os, time
  from allmydata.scripts import admin, debug
  from allmydata.storage import immutable, immutable_schema, mutable, mutable_schema
  from allmydata.storage.lease import LeaseInfo
  time.time = lambda: data["now"]
  def lease(n):
      expiry = int(data["now"]) + [2678400, 7200, 60, -500, 86400, 90000][n]
      return LeaseInfo(1, bytes([n]) * 32, bytes([n + 9]) * 32, expiry, b"n" * 20)
  for share in data["shares"]:
      path, content = share["path"], bytes.fromhex(share["content"])
      schemas = (mutable_schema if share["isMutable"] else immutable_schema).ALL_SCHEMAS
      [schema] = [each for each in schemas if each.version == share["version"]]
      if share["isMutable"]:
          file = mutable.MutableShareFile(path, schema=schema)
          file.create(b"n" * 20, b"w" * 32)
          file.writev([(0, content)], None)
          for n in range(6): file.add_lease(10 ** 6, lease(n))
      else:
          file = immutable.ShareFile(path, len(content), create=True, schema=schema)
          file.write_share_data(0, content)
          for n in range(share["version"] * 3): file.add_lease(lease(n))
  result = []
  for family, *argv in data["commands"]:
      options = debug.DebugCommand() if family == "debug" else admin.AdminCommand()
      options.parseOptions(argv)
      options.stdout, options.stderr = io.StringIO(), io.StringIO()
      (debug.do_debug if family == "debug" else admin.do_admin)(options)
      result.append(options.stdout.getvalue())
`;

/** In one process, with the time fixed. */
async function ourOutputs(commands: string[][]): Promise<string[]> {
  const script = `
    import { parseArguments } from "${import.meta.resolve("../../cli/syntax/arguments.ts")}";
    import { COMMANDS } from "${import.meta.resolve("../../cli/commands.ts")}";
    Date.now = () => ${NOW * 1000};
    for (const [family, name, ...argv] of await new Response(Deno.stdin.readable).json()) {
      const { command } = await COMMANDS.get(family).subcommands[name].load();
      await command.run({ ...parseArguments(argv, command.flags), globals: {} });
      Deno.stdout.writeSync(new TextEncoder().encode(${JSON.stringify(SEPARATOR)}));
    }`;
  const stdin = JSON.stringify(commands);
  return (await runOk([Deno.execPath(), "eval", script], { stdin })).text.split(SEPARATOR);
}

Deno.test("the debug and admin commands", async (t) => {
  await using grid = await LocalGrid.start(1, { happy: 1 });
  const node = grid.scratch.path("node");
  const caps = [
    await grid.put(seededBytes("debug", 10_000)),
    await createMutable(grid.gateway, seededBytes("debug", 9000), { format: "SDMF" }),
    await createMutable(grid.gateway, seededBytes("debug", 300_000), { format: "MDMF" }),
  ];
  const shares = [];
  for (const { storageIndex, format } of caps) {
    for (const [shareNumber, version] of [[0, 1], [9, 2]]) {
      const [bucket, isMutable] = [toBase32(storageIndex), format !== "CHK"];
      const address = { kind: isMutable ? "mutable" : "immutable", storageIndex, shareNumber };
      const bytes = await grid.servers[0].store.read(address, 0, new Uint8Array(200_000));
      const path = join(node, "storage/shares", bucket.slice(0, 2), bucket, String(shareNumber));
      await Deno.mkdir(dirname(path), { recursive: true });
      shares.push({ path, version, isMutable, content: bytes.toHex() });
    }
  }
  const odd = join(node, "storage/shares/aa", "a".repeat(26));
  await Deno.mkdir(odd, { recursive: true });
  await Deno.writeTextFile(join(odd, "10"), "this file is no container of any kind");
  const unknown = { path: join(odd, "2"), version: 2, isMutable: true, content: "0707" };
  await Deno.mkdir(join(node, "private"));
  const secret = toBase32(seededBytes("secret", 32));
  await Deno.writeTextFile(join(node, "private/secret"), `${secret}\n`);

  await t.step("print what Python's do", async () => {
    const capTexts = caps.flatMap((cap) => [cap, readOnlyOf(cap), verifierOf(cap)])
      .flatMap((cap) => [cap, { ...cap, isDirectory: true }]).map(formatCap)
      .concat(
        [utf8("hello"), utf8("it's\né"), Uint8Array.of(255, 36, 10), utf8("")].map((data) =>
          `URI:LIT:${toBase32(data)}`
        ),
        "URI:FUTURE:abc",
      );
    const server = toBase32(seededBytes("tub", 20));
    const commands = [
      ...[...shares, unknown].flatMap(({ path }) =>
        [[], ["--offsets"], ["--leases-only"]].map((flags) => ["dump-share", ...flags, path])
      ),
      ...capTexts.flatMap((cap) =>
        [[], ["-n", server], ["-c", secret], ["-n", server, "-d", node]]
          .map((flags) => ["dump-cap", ...flags, cap])
      ),
      ["dump-cap", `http://127.0.0.1:3456/uri/${encodeURIComponent(capTexts[0])}`],
      ["catalog-shares", node, join(node, "absent")],
      ["find-shares", toBase32(caps[0].storageIndex), node, join(node, "absent")],
    ].map((argv) => ["debug", ...argv]).concat([["admin", "derive-pubkey", `priv-v0-${secret}`]]);
    const request = { now: NOW, shares: [...shares, unknown], commands };
    const theirs = await python<string[]>(PYTHON_SIDE, request);
    const ours = await ourOutputs(commands);
    for (const [i, argv] of commands.entries()) {
      // Python lists a bucket in the file system's order.
      const tidy = (text) => argv[1] === "find-shares" ? text.split("\n").sort() : text;
      assert.deepEqual({ argv, text: tidy(ours[i]) }, { argv, text: tidy(theirs[i]) });
    }
  });

  await t.step("expiry can trust the leases in Python's containers", async () => {
    for (const { path } of shares) {
      using share = await openShareFile(systemDisk, path);
      assert(await hasSoundLeases(share), path);
    }
  });

  await t.step("corrupt-share flips the bit that it names, and key pairs differ", async () => {
    const before = shares.map(({ path }) => Deno.readFileSync(path));
    const generate = ["admin", "generate-keypair"];
    const flips = shares.map(({ path }) => ["debug", "corrupt-share", path]);
    const [first, second, ...outputs] = await ourOutputs([generate, generate, ...flips]);
    assert.match(first, /^private: priv-v0-[a-z2-7]{52}\npublic: pub-v0-[a-z2-7]{52}\n$/);
    assert.notEqual(first, second);
    for (const [i, { path }] of shares.entries()) {
      const [from, to, at, bit] = /^\[(\d+)\.\.(\d+)\): {2}(\d+)\.b(\d)\n$/.exec(outputs[i])
        .slice(1).map(Number);
      assert(from <= at && at < to);
      assert.equal(to - from, [3334, 3000, 100_000 + 3 * 16][i >> 1]);
      assert.deepEqual(Deno.readFileSync(path), before[i].with(at, before[i][at] ^ 1 << bit));
    }
  });

  await t.step("a file that is no share is named, and left alone", async () => {
    const { code, stderr } = await tahoe(["debug", "corrupt-share", join(odd, "10")]);
    assert.equal(code, 1);
    assert.match(stderr, /^tahoe: cannot use '.*10' as a share: it does not start like/);
  });
});
