// Each limit is met, and then passed. server_test.ts has those on handles, file size and holes.

import assert from "node:assert/strict";
import { once } from "node:events";
import { connect } from "node:net";
import { setImmediate } from "node:timers/promises";
import ssh2 from "ssh2";
import {
  HOST_KEY_FILE,
  HOST_PUBLIC_KEY_FILE,
  hostKeyFilesOf,
} from "../../config/identity/ssh_host_key.ts";
import { concat } from "../../base/bytes.ts";
import { formatCap } from "../../core/caps.ts";
import { createDirectory } from "../../node/files/directory/directory.ts";
import { WriteBuffer } from "../../node/fronts/sftp/write_buffer.ts";
import { affordable, shareDescriptors } from "../../node/net/descriptors.ts";
import * as LIMITS from "../../node/fronts/sftp/limits.ts";
import { serveSftp } from "../../node/fronts/sftp/server.ts";
import { PACKET, packetOf, PacketReader, packetsIn, STATUS } from "../../node/fronts/sftp/wire.ts";
import { seededBytes } from "../support/bytes.ts";
import { LOOPBACK, Ports, waitFor } from "../support/grid.ts";
import { LocalGrid } from "../support/local_grid.ts";
import { ManualClock } from "../support/manual_clock.ts";
import { setLinks } from "../support/tree.ts";

Deno.test("the limits of the SFTP server", async (t) => {
  await using grid = await LocalGrid.start(1, { needed: 1, happy: 1, total: 1 });
  using ports = new Ports();
  const root = await createDirectory(grid.gateway);
  const pair = hostKeyFilesOf(seededBytes("ann", 32));
  const right = { type: "publickey", username: "ann", key: pair.get(HOST_KEY_FILE) };
  const accountsFile = grid.scratch.path("accounts");
  const line = `ann ${pair.get(HOST_PUBLIC_KEY_FILE).trim()} ${formatCap(root)}`;
  Deno.writeTextFileSync(accountsFile, line);
  const clock = new ManualClock();
  let listen, hangUps;
  const log = (_, message) => hangUps.push(.../closed: (.*)/.exec(message)?.slice(1) ?? []);
  const step = (name, body) =>
    t.step(name, async () => {
      [listen, hangUps] = [{ host: LOOPBACK, port: ports.take() }, []];
      const context = { ...grid.gateway, clock, log };
      await using _ = await serveSftp(context, grid.tree, grid.scratch.path(), {
        listen,
        accountsFile,
      });
      await body();
    });

  /** The socket if the server greets it, and undefined if it hangs up. */
  const knock = (localAddress = LOOPBACK) =>
    new Promise((resolve) => {
      const socket = connect({ ...listen, localAddress }).on("error", () => {});
      socket.on("data", () => resolve(socket)).on("close", () => resolve(undefined));
    });
  const logIn = (attempts = [right]) =>
    new Promise((resolve, reject) => {
      const client = new ssh2.Client().connect({
        ...{ ...listen, username: "ann", readyTimeout: 0 },
        authHandler: attempts,
      });
      client.on("ready", () => resolve(client)).on("error", () => {});
      client.on("close", () => reject(new Error("it hung up")));
    });
  const openSession = async (client) => {
    const channel = await new Promise((resolve, reject) =>
      client.subsys("sftp", (error, channel) => error ? reject(error) : resolve(channel))
    );
    const replies = packetsIn(channel.on("error", () => {}));
    const ask = async (type, ...fields) => {
      channel.write(packetOf(type, [1, ...fields]));
      const reply = new PacketReader((await replies.next()).value);
      reply.uint32();
      return reply;
    };
    return { channel, ask };
  };
  const hungUp = async (reason) =>
    assert.match(await waitFor("a hang-up", () => hangUps[0]), reason);

  await step("logins under way from one address", async () => {
    await logIn();
    const waiting = [];
    for (let i = 0; i < LIMITS.MAX_LOGINS_PER_ADDRESS; i++) waiting.push(await knock());
    assert(waiting.every(Boolean));
    const oldestLeaves = once(waiting[0], "close");
    await logIn();
    await oldestLeaves;
    assert.deepEqual(hangUps, ["it gave way to a newer connection"]);
  });

  await step("connections", async () => {
    const from = (i) => `127.0.0.${1 + Math.floor(i / LIMITS.MAX_LOGINS_PER_ADDRESS)}`;
    const oldestLeaves = once(await knock(), "close");
    for (let i = 1; i < LIMITS.MAX_CONNECTIONS; i++) assert(await knock(from(i)), `number ${i}`);
    assert.deepEqual(hangUps, []);
    assert(await knock(from(LIMITS.MAX_CONNECTIONS)));
    await oldestLeaves;
  });

  shareDescriptors([{ name: "all", limit: Infinity, cost: Infinity }]);
  await step("with few descriptors, those who have logged in keep their places", async () => {
    for (let i = 0; i < affordable(LIMITS.MAX_CONNECTIONS); i++) await logIn();
    assert.equal(await knock(), undefined);
    assert.deepEqual(hangUps, []);
  });
  shareDescriptors([]);

  await step("the time to log in", async () => {
    const closed = once(await knock(), "close").catch(() => {});
    clock.advance(LIMITS.LOGIN_MILLISECONDS - 1);
    assert.deepEqual(hangUps, []);
    clock.advance(1);
    await hungUp(/did not log in in time/);
    await closed;
  });

  await step("refused logins", async () => {
    const wrong = { ...right, key: hostKeyFilesOf(seededBytes("bob", 32)).get(HOST_KEY_FILE) };
    const after = (count) => logIn([...Array(count).fill(wrong), right]);
    await after(LIMITS.MAX_REFUSED_LOGINS);
    await assert.rejects(after(LIMITS.MAX_REFUSED_LOGINS + 1), /hung up/);
    await hungUp(/too many refused logins/);
  });

  await step("idle time, which each request starts again", async () => {
    const { ask } = await openSession(await logIn());
    for (let i = 0; i < 2; i++) {
      clock.advance(LIMITS.IDLE_MILLISECONDS - 1);
      assert.deepEqual(hangUps, []);
      await ask(PACKET.realpath, ".");
    }
    clock.advance(LIMITS.IDLE_MILLISECONDS);
    await hungUp(/idle/);
  });

  await step("sessions", async () => {
    const client = await logIn();
    const sessions = [];
    for (let i = 0; i < LIMITS.MAX_SESSIONS; i++) sessions.push(await openSession(client));
    await assert.rejects(openSession(client), /Channel open failure/);
    sessions[0].channel.resume().close();
    await waitFor("its place to be free", () => openSession(client).catch(() => false));
  });

  await step("the size of a path, a read and a packet", async () => {
    const target = await grid.put(seededBytes("long", LIMITS.MAX_PACKET_SIZE));
    await setLinks(grid.gateway, root, [["long", { target }]]);
    const { channel, ask } = await openSession(await logIn());
    const realPath = (size) => ask(PACKET.realpath, "a".repeat(size));
    assert.equal((await realPath(LIMITS.MAX_PATH_SIZE)).type, PACKET.name);
    // A packet's type, ID and the path's length take nine bytes.
    for (const size of [LIMITS.MAX_PATH_SIZE + 1, LIMITS.MAX_PACKET_SIZE - 9]) {
      const reply = await realPath(size);
      assert.equal(reply.uint32(), STATUS.failure);
      assert.match(reply.text(), /a path can have at most/);
    }
    const handle = (await ask(PACKET.open, "long", 1, 0)).text();
    const { length } = (await ask(PACKET.read, handle, 0n, 2 ** 32 - 1)).bytes();
    assert.equal(length, LIMITS.MAX_DATA_SIZE);
    channel.write(packetOf(PACKET.realpath, [1, "a".repeat(LIMITS.MAX_PACKET_SIZE - 8)]));
    await hungUp(/outside the limits/);
  });

  await step("requests that pile up, from a client that reads no reply", async () => {
    const client = await logIn();
    const { channel } = await openSession(client);
    const batch = concat(Array(7).fill(packetOf(PACKET.realpath, [1, "a".repeat(4000)])));
    // Below the channel, which would wait for the server's window to open.
    // The server may have taken up to one backlog out of the channel before its replies stall.
    for (let sent = 0; sent < 3 * LIMITS.MAX_BACKLOG && !hangUps[0]; sent += batch.length) {
      client._protocol.channelData(channel.outgoing.id, Buffer.from(batch));
      await setImmediate();
    }
    await hungUp(/ignores flow control/);
  });

  await t.step("separate runs of writes, of which writes in order make one", async () => {
    const byte = Uint8Array.of(1);
    await using draft = new WriteBuffer(grid.gateway.spools);
    for (let i = 0; i < 10; i++) await draft.write(i, byte);
    for (let i = 1; i < LIMITS.MAX_EXTENTS; i++) await draft.write(10 + 2 * i, byte);
    await assert.rejects(draft.write(draft.size + 1, byte), /written in over 262144 pieces/);
  });
});
