import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { loadNodeConfig } from "../../config/load.ts";
import { formatFurl } from "../../core/addresses.ts";
import { throughWormhole } from "../../node/wormhole/wormhole.ts";
import { Daemon, run, runOk, waitFor } from "../../tools/grid/process.ts";
import { FURL, SWISSNUM } from "../config/support.ts";
import { Scratch, tahoeOf } from "../support/executable.ts";
import { peerProgram, python } from "../support/python.ts";
import { startRelay } from "../wormhole/support.ts";

Deno.test("invitations", async (t) => {
  await using scratch = new Scratch();
  await using relay = await startRelay(scratch);
  const programs = { ours: await tahoeOf("ours"), python: [await peerProgram("tahoe")] };
  const options = { cwd: scratch.folder, env: { PYTHONUNBUFFERED: "1", PYTHONUTF8: "1" } };
  // Every command names a relay, so that none can reach the public one.
  const argv = (
    who,
    args,
    url = relay.url,
  ) => [...programs[who], `--wormhole-server=${url}`, ...args];
  const tahoe = (who, args, url?) => run(argv(who, args, url), options);
  let logs = 0;
  const start = (who, args, url?) =>
    new Daemon(argv(who, args, url), scratch.path(`${logs++}.log`), options);
  const codeFrom = async (inviter) => {
    const find = () => /^Invite Code for client: (\S+)\n/m.exec(inviter.log())?.[1];
    await inviter.waitFor("a code", find);
    return find();
  };
  const settingsOf = async (name) => {
    const { client, nickname, introducers } = (await loadNodeConfig(scratch.path(name))).config;
    return [client.needed, client.happy, client.total, nickname, formatFurl(introducers[0].furl)];
  };
  const assertRefused = ({ code, text, stderr }, message) => {
    assert.equal(code, 1, stderr);
    assert.match(stderr, message);
    assert.doesNotMatch(text + stderr, new RegExp(`${SWISSNUM}|internal error`));
    assert.ok(!existsSync(scratch.path("refused")));
  };
  const shares = ["--shares-needed=2", "--shares-happy=3", "--shares-total=4"];
  await runOk(argv("ours", ["create-client", "-i", FURL, ...shares, "member"]), options);

  await t.step("Python joins by our invitation, sent from an introducer's directory", async () => {
    await runOk(argv("python", ["create-introducer", "--hostname=127.0.0.1", "hub"]), options);
    Deno.writeTextFileSync(scratch.path("hub/private/introducer.furl"), `${FURL}\n`);
    await using inviter = start("ours", ["-d", "hub", "invite", "--shares-happy=5", "zoë"]);
    const joined = await tahoe("python", [
      "create-client",
      "--join",
      await codeFrom(inviter),
      "py",
    ]);
    assert.equal(joined.code, 0, joined.stderr);
    assert.equal((await inviter.exited).code, 0, inviter.log());
    assert.ok(!inviter.log().includes(SWISSNUM));
    const read = await python(
      `
      from allmydata.client import read_config
      config = read_config(data, "client.port")
      result = [config.get_config("client", "shares." + name) for name in ("needed", "happy", "total")]
      result += [config.get_config("node", "nickname"), config.get_introducer_configuration()["default"][0]]
      `,
      scratch.path("py"),
    );
    assert.deepEqual(read, ["3", "5", "10", "zoë", FURL]);
  });

  await t.step("we join by Python's, whose code outlasts our own mistakes", async () => {
    await using inviter = start("python", ["-d", "member", "invite", "--shares-total=6", "café"]);
    const join = ["--join", await codeFrom(inviter)];
    const mistakes = [
      [["create-client", ...join, "member"], /it is not empty/],
      [["create-client", ...join, "refused/below"], /refused does not exist\n.*not been used/],
      [["create-client", ...join, "--webport=nonsense", "refused"], /--webport/],
      [["create-node", ...join, "refused"], /requires --hostname/],
    ];
    for (const [args, message] of mistakes) assertRefused(await tahoe("ours", args), message);
    const flags = ["--hostname=127.0.0.1", "--shares-total=1"];
    const { code, text, stderr } = await tahoe("ours", ["create-node", ...flags, ...join, "ours"]);
    assert.equal(code, 0, stderr);
    assert.equal((await inviter.exited).code, 0, inviter.log());
    assert.deepEqual(await settingsOf("ours"), [2, 3, 6, "café", FURL]);
    assert.ok(!(text + stderr).includes(SWISSNUM));
  });

  await t.step("a wrong code ends both sides", async () => {
    await using inviter = start("ours", ["-d", "member", "invite", "n"]);
    const args = ["create-client", "--join", `${await codeFrom(inviter)}s`, "refused"];
    const before = relay.held();
    assertRefused(await tahoe("ours", args), /wrong code.*\nhint: a code allows one attempt/);
    assert.equal((await inviter.exited).code, 1);
    assert.match(inviter.log(), /wrong code/);
    assert.equal(relay.held(), before - 2);
  });

  await t.step("Ctrl-C gives the code back, and leaves no directory", async () => {
    const before = relay.held();
    await using inviter = start("ours", ["-d", "member", "invite", "n"]);
    await using joiner = start("ours", ["create-client", "--join=999-a-b", "refused"]);
    // The relay holds a nameplate before its owner hears which, and until then it cannot be returned.
    await codeFrom(inviter);
    await waitFor("both to wait", () => relay.held() === before + 4 && relay.hasLetterAt("999"));
    for (const side of [inviter, joiner]) {
      assert.equal((await side.stop("SIGINT")).code, 130);
      assert.match(side.log(), /tahoe: interrupted/);
    }
    assert.equal(relay.held(), before);
    assert.ok(!existsSync(scratch.path("refused")));
  });

  await t.step("a joiner takes five keys, and only good values", async () => {
    const offer = async (directory, settings, abilities = { "server-v1": {} }) => {
      let joined;
      const showCode = (code) =>
        joined = tahoe("ours", ["create-client", "--join", code, directory]);
      await throughWormhole({ ...relay.options, showCode }, async (wormhole) => {
        await wormhole.send({ abilities });
        await wormhole.send({ nickname: "n", introducer: FURL, ...settings });
      });
      return await joined;
    };
    const refusals = [
      [{ nickname: "n\n[helper]\nenabled = true" }, /invitation's nickname cannot hold a line/],
      [{ introducer: FURL.replace("@", "") }, /invitation's introducer is not a FURL/],
      [{ "shares-total": 2 }, /invitation's shares-total: .*is above shares.total/],
    ];
    for (const [settings, message] of refusals) {
      assertRefused(await offer("refused", settings), message);
    }
    assertRefused(await offer("refused", {}, { "server-v2": {} }), /does not list "server-v1"/);
    const extra = {
      "shares-needed": 1,
      "shares-happy": "2",
      webport: "tcp:1",
      "web.port": "tcp:1",
    };
    assert.equal((await offer("five", extra)).code, 0);
    assert.deepEqual(await settingsOf("five"), [1, 2, 10, "n", FURL]);
    assert.equal((await loadNodeConfig(scratch.path("five"))).config.web.listen.port, 3456);
  });

  await t.step("an inviter tells a stranger nothing", async () => {
    await using inviter = start("ours", [
      "--wormhole-invite-appid=x",
      "-d",
      "member",
      "invite",
      "n",
    ]);
    const stop = new AbortController();
    const stranger = { ...relay.options, appId: "x", signal: stop.signal };
    await throughWormhole({ ...stranger, code: await codeFrom(inviter) }, async (wormhole) => {
      await wormhole.send({});
      assert.deepEqual(await wormhole.receive(), { abilities: { "server-v1": {} } });
      assert.equal((await inviter.exited).code, 1);
      setTimeout(() => stop.abort(new Error("nothing more")), 100);
      await assert.rejects(wormhole.receive(), /nothing more/);
    });
    assert.match(inviter.log(), /does not list "client-v1"/);
  });

  await t.step("other mistakes are explained", async () => {
    const join = (code) => ["create-client", "--join", code, "refused"];
    const mistakes = [
      [join("1-a-b"), /cannot reach the wormhole relay/, `ws://127.0.0.1:${relay.ports.take()}/v1`],
      [
        join("1-a-b"),
        /not a working wormhole relay: HTTP status 404/,
        `${relay.url.slice(0, -1)}9`,
      ],
      [join("1-a-b"), /ws:\/\/ or wss:\/\//, relay.url.replace("ws", "http")],
      [join("otter"), /--join needs an invite code/],
      [["-d", "member", "invite", "--shares-needed=9", "n"], /is above shares.total/],
      [["-d", "member", "invite", "a\nb"], /NICKNAME cannot hold a line break/],
    ];
    await Promise.all(
      mistakes.map(async ([args, message, url]) =>
        assertRefused(await tahoe("ours", args, url), message)
      ),
    );
  });

  await t.step("a wss:// relay works, if its certificate is trusted", async () => {
    const tls = { key: scratch.path("relay.key"), cert: scratch.path("relay.crt") };
    await python(
      `
      import datetime, ipaddress
      from cryptography import x509
      from cryptography.hazmat.primitives import hashes, serialization as s
      from cryptography.hazmat.primitives.asymmetric import ec
      key = ec.generate_private_key(ec.SECP256R1())
      name, now, day = x509.Name.from_rfc4514_string("CN=relay"), datetime.datetime.now(), datetime.timedelta(2)
      address = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
      draft = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
      cert = draft.add_extension(address, False).sign(key, hashes.SHA256())
      with open(data["cert"], "wb") as file: file.write(cert.public_bytes(s.Encoding.PEM))
      with open(data["key"], "wb") as file:
          file.write(key.private_bytes(s.Encoding.PEM, s.PrivateFormat.PKCS8, s.NoEncryption()))
      result = None
      `,
      tls,
    );
    await using secure = await startRelay(scratch, tls);
    const untrusted = await tahoe("ours", ["create-client", "--join=1-a", "refused"], secure.url);
    assertRefused(untrusted, /cannot reach the wormhole relay wss:.*certificate/);
    options.env.DENO_CERT = tls.cert;
    await runOk(argv("ours", ["create-introducer", "--hostname=127.0.0.1", "our-hub"]), options);
    const furl = Deno.readTextFileSync(scratch.path("our-hub/private/introducer.furl")).trim();
    await using inviter = start("ours", ["-d", "our-hub", "invite", "tls"], secure.url);
    await tahoe("ours", ["create-client", "--join", await codeFrom(inviter), "tls"], secure.url);
    assert.deepEqual(await settingsOf("tls"), [3, 7, 10, "tls", furl]);
    assert.equal((await inviter.exited).code, 0);
    assert.equal(secure.held(), 0);
  });
});
