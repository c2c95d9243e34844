import assert from "node:assert/strict";
import { readTree, writeTree } from "../cli/cp_support.ts";
import { seededBytes } from "../support/bytes.ts";
import { gridTest, LOOPBACK, run, runOk } from "../support/grid.ts";

gridTest("OpenSSH and rclone use a gateway's SFTP", async (grid, step) => {
  const [server] = await grid.addServers(2);
  const port = grid.ports.take();
  const gateway = await grid.addGateway({
    shares: { needed: 1, happy: 2, total: 2 },
    settings: {
      sftpd: {
        enabled: true,
        port: `tcp:${port}:interface=${LOOPBACK}`,
        "accounts.file": "private/accounts",
      },
    },
  });
  const web = async (path, method = "GET", body?) =>
    await (await fetch(gateway.url + path, { method, body })).text();
  const root = await web("uri?t=mkdir", "POST");
  const roots = { ann: root, bob: await web(`uri/${root}?t=readonly-uri`), cy: root };
  const types = { ann: ["ed25519"], bob: ["rsa", "-b", "2048"], cy: ["ecdsa"] };
  let accounts = "";
  for (const [user, cap] of Object.entries(roots)) {
    await runOk(["ssh-keygen", "-q", "-N", "", "-f", grid.path(user), "-t", ...types[user]]);
    accounts += `${user} ${Deno.readTextFileSync(grid.path(`${user}.pub`)).trim()} ${cap}\n`;
  }
  Deno.writeTextFileSync(gateway.path("private/accounts"), accounts);
  const knownHosts = grid.path("known_hosts");
  const hostKey = gateway.read("private/ssh_host_ed25519_key.pub");
  Deno.writeTextFileSync(knownHosts, `[${LOOPBACK}]:${port} ${hostKey}\n`);

  const options = (key) => [
    ...["-F", "/dev/null", "-i", grid.path(key), `-oPort=${port}`, "-oBatchMode=yes"],
    ...["-oIdentitiesOnly=yes", "-oIdentityAgent=none", `-oUserKnownHostsFile=${knownHosts}`],
  ];
  const sftp = (stdin, user = "ann", key = user) =>
    run(["sftp", ...options(key), "-b-", `${user}@${LOOPBACK}`], { stdin, cwd: grid.path() });
  const sftpOk = async (script, user?) => {
    const { code, stderr, text } = await sftp(script, user);
    assert.deepEqual([code, stderr], [0, ""]);
    return text;
  };
  const big = seededBytes("big", 5_000_000);
  Deno.writeFileSync(grid.path("big"), big);
  Deno.writeFileSync(grid.path("half"), big.subarray(0, 2_500_001));
  const isBig = (name) => Buffer.from(big).equals(Deno.readFileSync(grid.path(name)));

  await step("sftp puts, resumes, renames, lists, gets and removes", async () => {
    const said = await sftpOk(`mkdir d
      put half d/part
      reput big d/part
      put half d/ü
      rename d/part d/ü
      chmod 444 d/ü
      ls -l d
      df
      get ../../d/ü back
      reget d/ü half
      rm d/ü
      rmdir d`);
    assert.match(said, /^-r--r--r-- .* 5000000 /m);
    assert(isBig("back") && isBig("half"));
    assert.equal((await gateway.cliOk(["ls", root])).text, "");
  });

  await step("scp copies both ways, and over a longer file", async () => {
    const scp = (from, to) => runOk(["scp", "-s", "-p", ...options("cy"), from, to]);
    await scp(grid.path("big"), `cy@${LOOPBACK}:copy`);
    await scp(`cy@${LOOPBACK}:copy`, grid.path("copied"));
    assert(isBig("copied"));
    Deno.writeTextFileSync(grid.path("short"), "short");
    await scp(grid.path("short"), `cy@${LOOPBACK}:copy`);
    assert.equal(await web(`uri/${root}/copy`), "short");
  });

  await step("rclone syncs a tree, and then finds nothing to do", async () => {
    const rclone = (...args) =>
      runOk([
        ...["rclone", ...args, "--config=", "--retries=1", "--low-level-retries=1", "-v"],
        ...[`--sftp-host=${LOOPBACK}`, `--sftp-port=${port}`, "--sftp-user=ann"],
        ...[`--sftp-key-file=${grid.path("ann")}`, `--sftp-known-hosts-file=${knownHosts}`],
      ], { env: { HOME: grid.path() } });
    const from = writeTree(grid.path("from"), { a: "a", "sub/é b": "b", "old/c": "c", empty: "" });
    Deno.writeFileSync(`${from}/sub/big`, big.subarray(0, 1_500_000));
    await rclone("sync", from, ":sftp:tree");
    Deno.removeSync(`${from}/old`, { recursive: true });
    writeTree(from, { a: "changed" });
    Deno.utimeSync(`${from}/a`, 1e9, 1e9);
    await rclone("sync", from, ":sftp:tree");
    const { stderr } = await rclone("sync", from, ":sftp:tree");
    assert.match(stderr, /nothing to transfer/);
    assert.doesNotMatch(stderr, /ERROR/);
    await rclone("sync", ":sftp:tree", grid.path("to"));
    assert.deepEqual(readTree(grid.path("to")), readTree(from));
  });

  await step("a read cap reads only, and another's key gets nothing", async () => {
    await sftpOk("get copy read", "bob");
    assert.equal(Deno.readTextFileSync(grid.path("read")), "short");
    assert.match((await sftp("put short new", "bob")).stderr, /Permission denied/);
    assert.match((await sftp("ls", "ann", "cy")).stderr, /Permission denied \(publickey\)/);
  });

  await step("there is no shell, command or forwarding", async () => {
    const ssh = async (...args) =>
      (await run(["ssh", ...options("ann"), "-T", `ann@${LOOPBACK}`, ...args])).stderr;
    assert.match(await ssh(), /shell request failed/);
    assert.match(await ssh("true"), /exec request failed/);
    assert.match(await ssh("-W", `${LOOPBACK}:${port}`), /administratively prohibited/);
    const reverse = `${LOOPBACK}:${grid.ports.take()}:${LOOPBACK}:${port}`;
    assert.match(await ssh("-NR", reverse, "-oExitOnForwardFailure=yes"), /forwarding failed/);
  });

  await step("a failed upload fails the client's close", async () => {
    await server.stop();
    const { code, stderr } = await sftp("put half copy");
    assert.notEqual(code, 0);
    assert.match(stderr, /close.*Failure/i);
    assert.equal(await web(`uri/${root}/copy`), "short");
  });

  assert.match(await web(""), new RegExp(`On ${LOOPBACK}:${port}`));
  assert.doesNotMatch(gateway.daemon.log(), /URI:|request failed/);
  assert.equal((await gateway.stop()).code, 0);
});
