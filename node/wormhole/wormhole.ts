// Magic Wormhole: two sides that share a short code exchange sealed messages through a relay.

import { utf8 } from "../../base/bytes.ts";
import { isKind, TahoeError } from "../../base/errors.ts";
import { makeCode, nameplateOf } from "./code.ts";
import { CODE_OWNER_TIMEOUT, PEER_TIMEOUT } from "./limits.ts";
import { Mailbox, type Mood, type Timeout } from "./mailbox.ts";
import { hexOf, type JsonObject, parseJsonObject } from "./messages.ts";
import type { RelayOptions } from "./relay.ts";
import { seal, unseal } from "./secretbox.ts";
import { startKeyExchange } from "./spake2.ts";

/** Ordered messages to and from a peer that has proved that it knows the code. One call at a time. */
export interface Wormhole {
  /** Resolves once the relay holds the message. */
  send(message: JsonObject): Promise<void>;
  receive(): Promise<JsonObject>;
}

export type WormholeOptions =
  & RelayOptions
  & { readonly signal: AbortSignal }
  & (
    | { readonly code: string }
    /** Makes a new code, and waits for its use without limit. */
    | { readonly showCode: (code: string) => void }
  );

/** However `talk` or the key exchange ends, the nameplate and mailbox are given back. */
export async function throughWormhole<Result>(
  options: WormholeOptions,
  talk: (wormhole: Wormhole) => Promise<Result>,
): Promise<Result> {
  const nameplate = "code" in options ? nameplateOf(options.code) : undefined;
  if ("code" in options && !nameplate) throw new TahoeError("malformed", "that is not a code");
  const mailbox = new Mailbox(options, nameplate);
  let mood: Mood = "lonely";
  try {
    const key = await agreeOnKey(mailbox, options);
    mood = "errory";
    const result = await talk(await confirmKey(mailbox, key, options.signal));
    mood = "happy";
    return result;
  } catch (error) {
    if (isKind(error, "unauthorized")) mood = "scary";
    throw error;
  } finally {
    await mailbox.close(mood);
  }
}

async function agreeOnKey(mailbox: Mailbox, options: WormholeOptions): Promise<Uint8Array> {
  const { signal, appId } = options;
  const nameplate = await mailbox.open(signal);
  const code = "code" in options ? options.code : makeCode(nameplate);
  const exchange = startKeyExchange(utf8(code.normalize("NFC")), utf8(appId.normalize("NFC")));
  await mailbox.add("pake", jsonOf({ pake_v1: exchange.message.toHex() }), signal);
  let timeout: Timeout | undefined;
  if ("showCode" in options) {
    options.showCode(code);
  } else {
    const error = new TahoeError("not-found", "nobody is waiting with that code on this relay");
    timeout = { milliseconds: CODE_OWNER_TIMEOUT, error };
  }
  const { body } = await mailbox.read("pake", signal, timeout);
  const { pake_v1 } = parseJsonObject(body, "the other side's key exchange message");
  return exchange.finish(hexOf(pake_v1, "pake_v1"));
}

async function confirmKey(
  mailbox: Mailbox,
  key: Uint8Array,
  signal: AbortSignal,
): Promise<Wormhole> {
  const timeout = {
    milliseconds: PEER_TIMEOUT,
    error: new TahoeError("unreachable", "the other side stopped answering"),
  };
  const send = (phase: string, message: JsonObject): Promise<void> =>
    mailbox.add(phase, seal(key, { side: mailbox.side, phase, body: jsonOf(message) }), signal);
  const receive = async (phase: string): Promise<JsonObject> => {
    const bytes = unseal(key, await mailbox.read(phase, signal, timeout));
    if (bytes) return parseJsonObject(bytes, "the other side's message");
    const problem = phase === "version"
      ? "wrong code: it was mistyped, or somebody tried to guess it"
      : "a message was altered on its way";
    throw new TahoeError("unauthorized", problem);
  };
  // Ours goes first, so that the peer learns of a wrong code too.
  await send("version", { app_versions: {} });
  await receive("version");
  let sent = 0;
  let received = 0;
  return {
    send: (message) => send(String(sent++), message),
    receive: () => receive(String(received++)),
  };
}

function jsonOf(message: JsonObject): Uint8Array {
  return utf8(JSON.stringify(message));
}
