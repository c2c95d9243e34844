import assert from "node:assert/strict";
import * as fc from "fast-check";
import { concat, utf8 } from "../../base/bytes.ts";
import { TahoeError } from "../../base/errors.ts";
import { i2pHostOf } from "../../core/i2p_destination.ts";
import { onionHostOf } from "../../core/onion.ts";
import { MAX_LINE_SIZE } from "../../node/net/daemon.ts";
import { ask } from "../../node/net/i2p/sam.ts";
import { MAX_REPLY_LINES, readReply } from "../../node/net/tor/control.ts";
import { requestConnection } from "../../node/net/tor/socks.ts";

const ONION = { network: "tor", host: "a.onion", port: 1 };

function saying(given) {
  const peer = {
    unread: typeof given === "string" ? utf8(given) : given,
    read(into) {
      const piece = peer.unread.subarray(0, into.length);
      into.set(piece);
      peer.unread = peer.unread.subarray(piece.length);
      return Promise.resolve(piece.length || null);
    },
    write: (bytes) => Promise.resolve(bytes.length),
  };
  return peer;
}

Deno.test("any reply or key is read, or refused with a reason", async () => {
  const starts = ["", "250-", "250 ", "HELLO REPLY RESULT=", "\x05\0\x05\0\0", "ED25519-V3:"];
  await fc.assert(
    fc.asyncProperty(fc.constantFrom(...starts), fc.uint8Array(), fc.string(), async (a, b, c) => {
      const bytes = concat([utf8(a), b, utf8(`${c}\n`)]);
      const readers = [
        () => readReply(saying(bytes)),
        () => ask(saying(bytes), "HELLO", "VERSION"),
        () => requestConnection(saying(bytes), ONION),
        () => onionHostOf(a + c),
        () => i2pHostOf(c),
      ];
      for (const read of readers) {
        await Promise.try(read).catch((error) => assert(error instanceof TahoeError, error));
      }
    }),
    { seed: 8, numRuns: 300 },
  );
});

Deno.test("replies have limits, and what follows one is left unread", async () => {
  await assert.rejects(readReply(saying("2".repeat(MAX_LINE_SIZE + 1))), /a line of over/);
  await assert.rejects(readReply(saying("250-a\r\n".repeat(MAX_REPLY_LINES))), /a reply of over/);
  const [router, proxy] = [
    saying("STREAM STATUS RESULT=OK\nx"),
    saying("\x05\0\x05\0\0\x03\x01a\0\0x"),
  ];
  await ask(router, "STREAM", "CONNECT");
  await requestConnection(proxy, ONION);
  assert.deepEqual([router.unread, proxy.unread], [utf8("x"), utf8("x")]);
  await assert.rejects(ask(saying(""), "NAMING", "LOOKUP", "NAME=a b"), { kind: "malformed" });
});
