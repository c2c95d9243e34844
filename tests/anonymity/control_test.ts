// Debian's tor, with its network off.

import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { systemClock } from "../../base/clock.ts";
import { onionHostOf } from "../../core/onion.ts";
import { Control } from "../../node/net/tor/control.ts";
import { launchTor } from "../../node/net/tor/launch.ts";
import { run, waitFor } from "../../tools/grid/process.ts";
import { Scratch } from "../support/executable.ts";
import { create } from "./nodes.ts";
import { startTor, writeTorWrapper } from "./tor_network.ts";

Deno.test("a running Tor", async (t) => {
  await using scratch = new Scratch();
  await using stack = new AsyncDisposableStack();
  const [home, path] = [scratch.path("tör"), scratch.path("tör/control")];
  const start = async () => {
    const lines = ["DisableNetwork 1", `ControlSocket ${path}`, "CookieAuthentication 1"];
    const tor = stack.use(startTor(home, lines));
    await tor.waitFor("its cookie", () => existsSync(`${home}/control_auth_cookie`));
    return tor;
  };
  const tor = await start();

  await t.step(
    "a key of Tor's making gives Tor's address, and no word adds a command",
    async () => {
      const control = await Control.open({ path }, systemClock);
      const made = await control.ask("ADD_ONION", "NEW:BEST", "Port=1");
      const [, id, key] = /ServiceID=(\w+)\nPrivateKey=(\S+)/.exec(made);
      assert.equal(onionHostOf(key), `${id}.onion`);
      await assert.rejects(control.ask("GETINFO", "version\r\nSIGNAL HALT"), { kind: "malformed" });
      await control.lost;
    },
  );

  await t.step("a node's address is published, and again when Tor is back", async () => {
    const flags = ["--listen=tor", "--hide-ip", `--tor-control-port=unix:${path}`];
    const node = await create(scratch.path("intro"), ["create-introducer", ...flags], stack);
    const [, id] = /@tor:(\w{56})\.onion:3457\//.exec(node.printed);
    const assertPublished = async (times) => {
      const count = () => node.daemon.log().split("onion service is published").length - 1;
      await node.daemon.waitFor("the onion service", () => count() === times);
      // Tor shows no other controller's services, but it refuses the same key twice.
      const control = await Control.open({ path }, systemClock);
      const key = Deno.readTextFileSync(node.path("private/tor_onion.privkey"));
      assert.equal(onionHostOf(key), `${id}.onion`);
      await assert.rejects(control.ask("ADD_ONION", key, "Port=1"), /collision/);
      await control.ask("ADD_ONION", "NEW:BEST", "Port=1");
      control.close();
    };
    await node.start();
    await assertPublished(1);
    await tor.stop();
    await start();
    await assertPublished(2);
    assert.doesNotMatch(node.daemon.log(), /ED25519/);
    assert.equal((await node.stop()).code, 0);
  });

  await t.step("a port that does not know the cookie is told nothing", async () => {
    Deno.writeFileSync(`${home}/control_auth_cookie`, new Uint8Array(32));
    await assert.rejects(Control.open({ path }, systemClock), /does not know Tor's cookie/);
  });
});

Deno.test("a launched Tor ends with a node that is killed, and says why it cannot start", async () => {
  await using scratch = new Scratch();
  await using stack = new AsyncDisposableStack();
  const wrapper = writeTorWrapper(scratch.path("tor"), ["DisableNetwork 1"]);
  const flags = ["--listen=tor", "--tor-launch", "--tor-executable", wrapper, "-p", "none"];
  const node = await create(scratch.path("node"), ["create-node", ...flags], stack);
  assert.match(node.printed, /pb\+tor:\/\/[\w-]+@\w{56}\.onion:3457\//);
  await node.start();
  await node.daemon.waitFor("Tor", () => node.daemon.log().includes("service is published"));
  const pid = Deno.readTextFileSync(`${wrapper}.pid`).trim();
  const isRunning = async () => /^[^Z]/.test((await run(["ps", "-o", "stat=", "-p", pid])).text);
  assert(await isRunning());
  await node.kill();
  await waitFor("Tor to end", async () => !await isRunning(), 10_000);

  const executable = writeTorWrapper(scratch.path("bad"), ["DisableNetwork 1", "Nonsense 1"]);
  const launch = { executable, stateDirectory: scratch.path("state") };
  await assert.rejects(launchTor(launch, systemClock, new AbortController().signal), /Nonsense/);
});
