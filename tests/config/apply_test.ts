import assert from "node:assert/strict";
import { applyChanges } from "../../config/apply/apply.ts";
import { describePlan } from "../../config/apply/describe.ts";
import { planChanges } from "../../config/apply/plan.ts";
import { checkNode } from "../../config/check.ts";
import { formatDiagnostic } from "../../config/diagnostic.ts";
import { planIdentity } from "../../config/identity/identity.ts";
import { filesUnder } from "../../tools/checkout.ts";
import { Scratch } from "../support/executable.ts";
import { compile, FURL, SERVER, SWISSNUM } from "./support.ts";

const SERVERS = "private/servers.yaml";
const serversAt = (furl) => `storage:\n  a:\n    ann:\n      anonymous-storage-FURL: ${furl}\n`;
const CONFIG = `${SERVER}[storage]\nreserved_space = 1G\n`;
const newIdentity = async () => (await planIdentity(compile(SERVER).config, new Map())).changes;
const [OURS, THEIRS] = await Promise.all([newIdentity(), newIdentity()]);

function wanted(files = {}, identity = OURS) {
  const all = { "tahoe.cfg": CONFIG, "tahoe-client.tac": "", ...files };
  const entry = (role) => ([name, content]) => [
    name,
    { content, role, mode: name.startsWith("private/") ? 0o600 : 0o644 },
  ];
  return new Map([
    ...Object.entries(all).map(entry("config")),
    ...[...identity].map(entry("identity")),
  ]);
}

function nodeTest(name, body) {
  Deno.test(name, async () => {
    await using scratch = new Scratch();
    const directory = scratch.path("srv/node");
    await applyChanges(directory, wanted());
    await body({
      directory,
      write: (name, text) => Deno.writeTextFile(`${directory}/${name}`, text),
      read: (name) => Deno.readTextFileSync(`${directory}/${name}`),
      plan: async (files?) => describePlan(await planChanges(directory, wanted(files))),
      said: async () =>
        (await checkNode(directory)).map(formatDiagnostic).join("\n").replaceAll(directory, "/n"),
      // A file that is replaced gets a new inode, even with the same bytes.
      snapshot: async () =>
        (await filesUnder(directory)).sort()
          .map((path) => [path, Deno.statSync(path).ino, Deno.readTextFileSync(path)]),
    });
  });
}

nodeTest("apply makes a sound node, and then has nothing to do", async (node) => {
  assert.equal(await node.said(), "");
  const before = await node.snapshot();
  assert.deepEqual((await applyChanges(node.directory, wanted())).changes, []);
  assert.deepEqual(await node.snapshot(), before);
});

nodeTest("the same meaning in other words is no change", async (node) => {
  const text = `# Mine.\n${SERVER}[storage]\nRESERVED_SPACE: 1000 MB\nreadonly = no\n`;
  await node.write("tahoe.cfg", text.replace("tcp:8098", "8098").replaceAll("\n", "\r\n"));
  await node.write(SERVERS, "storage:\n");
  await node.write("tahoe-client.tac", "# Python's");
  assert.deepEqual(await node.plan(), []);
});

nodeTest("hand edits are shown without secrets, undone and backed up", async (node) => {
  const edited = `${SERVER}[storage]\nreserved_space = 2G\nreadonly = yes\ncolour = red\noops\n` +
    `[client]\nintroducer.furl = ${FURL}\n`;
  await node.write("tahoe.cfg", edited);
  await node.write(SERVERS, serversAt(FURL));
  assert.deepEqual(await node.plan(), [
    "remove private/servers.yaml (not written by apply, which keeps a copy)",
    '  - server a: "" at tcp:s1.example:8098',
    "update tahoe.cfg (edited by hand; apply keeps a copy)",
    "  ~ [storage] reserved_space: 2G -> 1G",
    "  - [storage] readonly: yes",
    "  - [storage] colour: red",
    `  - [client] introducer.furl: ${FURL.replace(SWISSNUM, "*".repeat(32))}`,
    "  - a mistake on line 8: this line is not a key with a value, a section or a comment",
  ]);
  const { backups, needsRestart } = await applyChanges(node.directory, wanted());
  assert.deepEqual(backups.map((path) => Deno.readTextFileSync(path)), [serversAt(FURL), edited]);
  assert.deepEqual(backups.map((path) => Deno.statSync(path).mode & 0o777), [0o600, 0o600]);
  assert(needsRestart);
  assert.equal(node.read("tahoe.cfg"), CONFIG);
  assert.deepEqual(await node.plan(), []);
});

nodeTest("a changed server list needs no restart and no backup", async (node) => {
  await applyChanges(node.directory, wanted({ [SERVERS]: serversAt(FURL) }));
  const next = wanted({ [SERVERS]: serversAt(FURL.replace(SWISSNUM, "x".repeat(32))) });
  const applied = await applyChanges(node.directory, next);
  assert.deepEqual(describePlan(applied), [
    "update private/servers.yaml",
    '  ~ server a: "" at tcp:s1.example:8098, with other keys or secrets',
  ]);
  assert.deepEqual([applied.needsRestart, applied.backups], [false, []]);
});

nodeTest("shares, aliases and secrets stay as they are", async (node) => {
  await Deno.mkdir(`${node.directory}/storage/shares`, { recursive: true });
  await node.write("storage/shares/0", "share");
  await node.write("private/aliases", "home: mine");
  await node.write("private/convergence", "aaaa");
  const kept = async () =>
    (await node.snapshot()).filter(([path]) => !/tahoe.cfg$|applied.sha256$/.test(path));
  const before = await kept();
  const next = wanted({ "tahoe.cfg": `${CONFIG}storage_dir = /disk\n` });
  assert.deepEqual((await applyChanges(node.directory, next)).notes, [
    "private/convergence differs from the grid's copy, and is kept as it is",
    "storage_dir changes, and shares are not moved: move them before the restart",
  ]);
  assert.deepEqual(await kept(), before);
});

nodeTest("another node's directory, or somebody's folder, is refused untouched", async (node) => {
  const before = await node.snapshot();
  const refuses = (directory, files, message) =>
    assert.rejects(applyChanges(directory, files), { message });
  await refuses(node.directory, wanted({ "tahoe.cfg": SERVER }, THEIRS), /another identity/);
  await refuses(node.directory, wanted({ "tahoe-introducer.tac": "" }), /not an introducer/);
  await refuses(`${node.directory}/..`, wanted(), /not a node's directory, and is not empty/);
  assert.deepEqual(await node.snapshot(), before);
});

nodeTest("a damaged identity is reported by check, and is not replaced by apply", async (node) => {
  await node.write("private/node.pem", "rubbish");
  assert.match(await node.said(), /error\[unreadable\]: cannot use \/n\/private\/node.pem/);
  await assert.rejects(applyChanges(node.directory, wanted()), { message: /node.pem is damaged/ });
  assert.equal(node.read("private/node.pem"), "rubbish");
});

nodeTest("secrets are exposed only if others can both reach and read them", async (node) => {
  const chmod = (name, mode) => Deno.chmodSync(`${node.directory}/${name}`, mode);
  chmod(".", 0o755);
  chmod("private/secret", 0o644);
  await node.write("tahoe.cfg", `${CONFIG}[client]\n#introducer.furl = ${FURL}\n`);
  chmod("tahoe.cfg", 0o644);
  assert.equal(await node.said(), "");
  chmod("private", 0o755);
  await node.write("tahoe.cfg", `${CONFIG}[client]\nintroducer.furl = ${FURL}\n`);
  assert.equal(
    await node.said(),
    `/n/tahoe.cfg: warning[exposed]: other users can read the FURL in this file
  help: run chmod 600 on it
/n/private: warning[exposed]: other users can read the secrets in secret
  help: run chmod 700 on this folder`,
  );
  chmod(".", 0o700);
  assert.equal(await node.said(), "");
});

nodeTest("a gatherer's FURL file that was put there by hand is pointed out", async (node) => {
  await node.write("stats_gatherer.furl", FURL);
  assert.deepEqual(await node.plan(), [
    "note: stats_gatherer.furl is not from the grid file, and is kept as it is",
  ]);
});
