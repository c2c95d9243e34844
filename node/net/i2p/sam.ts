// SAM 3, the text protocol of I2P routers. Each connection starts with a greeting.

import type { DaemonEndpoint } from "../../../config/node_config.ts";
import type { Clock } from "../../../base/clock.ts";
import { withDeadline } from "../../../base/deadline.ts";
import { TahoeError } from "../../../base/errors.ts";
import { i2pHostOf } from "../../../core/i2p_destination.ts";
import { ANSWER_MILLISECONDS, connectToDaemon, orClose } from "../daemon.ts";
import { readLine, writeCommand } from "../daemon.ts";
import { quotable } from "../quotable.ts";
import type { ByteStream } from "../stream.ts";

export const ROUTER = "the I2P router";
export const DEFAULT_SAM_PORT = { host: "127.0.0.1", port: 7656 };
/** Ed25519. A router's default is DSA with SHA-1. */
export const SIGNATURE_TYPE = "SIGNATURE_TYPE=7";

/** Sends one command, and gives the fields of its answer, which is one line. */
export async function ask(socket: ByteStream, ...words: string[]): Promise<Map<string, string>> {
  await writeCommand(socket, words, "\n");
  const line = await readLine(socket, ROUTER);
  if (!line.startsWith(`${words[0]} `)) {
    throw new TahoeError("unreachable", `${ROUTER} did not answer ${words[0]} in SAM`);
  }
  const fields = new Map(
    [...line.matchAll(/ (\w+)=(?:"((?:[^"\\]|\\.)*)"|(\S*))/g)]
      .map(([, name, quoted, plain]) => [name, quoted ?? plain]),
  );
  const result = fields.get("RESULT") ?? (words[0] === "DEST" ? "OK" : "no result");
  if (result === "OK") return fields;
  const reason = quotable(`${result} ${fields.get("MESSAGE") ?? ""}`.trim());
  throw new TahoeError("unreachable", `${ROUTER} refused ${words[0]} ${words[1]}: ${reason}`);
}

/** `hasPorts` is true from SAM 3.2 on. Before that a destination has a single port. */
export function greet(
  at: DaemonEndpoint,
  clock: Clock,
  signal?: AbortSignal,
): Promise<{ socket: Deno.Conn; hasPorts: boolean }> {
  return withDeadline(clock, ANSWER_MILLISECONDS, signal, async (deadline) => {
    const socket = await connectToDaemon(ROUTER, at, deadline);
    return await orClose(socket, deadline, async () => {
      const answer = await ask(socket, "HELLO", "VERSION", "MIN=3.1", "MAX=3.2");
      return { socket, hasPorts: answer.get("VERSION") === "3.2" };
    });
  });
}

export async function generateDestination(
  at: DaemonEndpoint,
  clock: Clock,
): Promise<{ key: string; host: string }> {
  using socket = (await greet(at, clock)).socket;
  const answer = await withDeadline(
    clock,
    ANSWER_MILLISECONDS,
    undefined,
    (deadline) => orClose(socket, deadline, () => ask(socket, "DEST", "GENERATE", SIGNATURE_TYPE)),
  );
  const key = answer.get("PRIV") ?? "";
  try {
    return { key, host: i2pHostOf(key) };
  } catch (cause) {
    throw new TahoeError("malformed", `${ROUTER} made no usable key`, { cause });
  }
}
