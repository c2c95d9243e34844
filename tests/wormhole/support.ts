import { DatabaseSync } from "node:sqlite";
import { systemClock } from "../../base/clock.ts";
import { dialDirect } from "../../node/net/dial.ts";
import { peerProgram } from "../../tools/grid/peer.ts";
import { LOOPBACK, Ports } from "../../tools/grid/ports.ts";
import { Daemon } from "../../tools/grid/process.ts";

/** The real magic-wormhole-mailbox-server, on loopback. `tls` names a key and a certificate. */
export async function startRelay(scratch, tls?) {
  const ports = new Ports();
  const port = ports.take();
  const database = scratch.path(`relay-${port}.sqlite`);
  const endpoint = tls ? `ssl:${port}:privateKey=${tls.key}:certKey=${tls.cert}` : `tcp:${port}`;
  const daemon = new Daemon([
    await peerProgram("twist"),
    "wormhole-mailbox",
    `--port=${endpoint}:interface=${LOOPBACK}`,
    `--channel-db=${database}`,
  ], scratch.path(`relay-${port}.log`));
  await daemon.waitFor("the relay", () => daemon.log().includes(`starting on ${port}`));
  const url = `${tls ? "wss" : "ws"}://${LOOPBACK}:${port}/v1`;
  return {
    url,
    ports,
    options: {
      url: new URL(url),
      appId: "tahoe-lafs.org/invite",
      dial: dialDirect,
      clock: systemClock,
      signal: new AbortController().signal,
    },
    /** How many nameplates and mailboxes have not been given back. */
    held() {
      using db = new DatabaseSync(database, { readOnly: true, timeout: 5000 });
      const count = (table) => db.prepare(`SELECT count(*) AS n FROM ${table}`).get().n;
      return count("nameplates") + count("mailboxes");
    },
    hasLetterAt(nameplate: string) {
      using db = new DatabaseSync(database, { readOnly: true, timeout: 5000 });
      const query = "SELECT 1 FROM messages JOIN nameplates USING (mailbox_id) WHERE name = ?";
      return db.prepare(query).get(nameplate) !== undefined;
    },
    async [Symbol.asyncDispose]() {
      await daemon.stop("SIGKILL");
      ports[Symbol.dispose]();
    },
  };
}
