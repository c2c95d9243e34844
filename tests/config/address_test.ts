import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { checkNode } from "../../config/check.ts";
import { loadIntroducerIdentity } from "../../config/identity/introducer_identity.ts";
import { loadNodeConfig } from "../../config/load.ts";
import { hintsOf, settlePort } from "../../config/identity/own_address.ts";
import { formatFurl } from "../../core/addresses.ts";
import { Scratch } from "../support/executable.ts";
import { compile, SERVER } from "./support.ts";

Deno.test("AUTO stands for the addresses that are listened on", () => {
  const hints = (port, location) => {
    const { config, said } = compile(`[node]\ntub.port = ${port}\ntub.location = ${location}`);
    assert.equal(said, "");
    return hintsOf(config.tub, () => ["127.0.0.1", "192.0.2.7"]).join();
  };
  assert.equal(
    hints("8098", "a.example:1,AUTO"),
    "a.example:1,tcp:127.0.0.1:8098,tcp:192.0.2.7:8098",
  );
  assert.equal(
    hints("tcp:1:interface=192.0.2.7,tcp6:2:interface=\\:\\:1", "AUTO,tcp:192.0.2.7:1"),
    "tcp:192.0.2.7:1,tcp:[::1]:2",
  );
  assert(hintsOf(compile("[node]\ntub.port = 8098").config.tub).includes("tcp:127.0.0.1:8098"));
});

Deno.test("a node with no tub.port chooses one once", async () => {
  await using scratch = new Scratch();
  Deno.writeTextFileSync(scratch.path("tahoe.cfg"), "");
  const start = async () => (await settlePort((await loadNodeConfig(scratch.folder)).config)).tub;
  const first = await start();
  assert.equal(Deno.readTextFileSync(scratch.path("client.port")), `tcp:${first.listen[0].port}\n`);
  assert.deepEqual(await start(), first);
});

Deno.test("an old introducer's port is in introducer.port", () => {
  const files = { "introducer.tac": "", "tahoe.cfg": "", "introducer.port": "7001\n" };
  assert.equal(compile(files).config.tub.listen[0].port, 7001);
  assert.equal(compile({ ...files, "client.port": "7002\n" }).config.tub.listen[0].port, 7002);
});

Deno.test("an introducer's public FURL moves under private/, unless one is there", async () => {
  await using scratch = new Scratch();
  const [open, secret] = [scratch.path("introducer.furl"), scratch.path("private/introducer.furl")];
  Deno.writeTextFileSync(scratch.path("tahoe.cfg"), SERVER);
  Deno.writeTextFileSync(scratch.path("tahoe-introducer.tac"), "");
  const load = async () =>
    await loadIntroducerIdentity((await loadNodeConfig(scratch.folder)).config);
  const furl = formatFurl({ ...(await load()).furl, swissnum: "introducer" });

  Deno.writeTextFileSync(open, furl);
  await assert.rejects(load, { kind: "config", message: /two FURLs/ });
  const errors = async () =>
    (await checkNode(scratch.folder)).filter(({ severity }) => severity === "error");
  assert.match((await errors()).map(({ message }) => message).join(), /two FURLs/);
  Deno.removeSync(secret);
  assert.deepEqual([await errors(), existsSync(open)], [[], true]);
  assert.equal(formatFurl((await load()).furl), furl);
  assert.deepEqual(
    [existsSync(open), Deno.readTextFileSync(secret), Deno.statSync(secret).mode & 0o777],
    [false, `${furl}\n`, 0o600],
  );
});
