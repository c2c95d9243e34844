// What a relay says, checked. Types and fields that we do not know are left for later versions.

import { strictTextOf } from "../../base/bytes.ts";
import { TahoeError } from "../../base/errors.ts";
import { quotable } from "../net/quotable.ts";
import { MAX_NAME_LENGTH } from "./limits.ts";

export type JsonObject = Readonly<Record<string, unknown>>;

export interface PeerMessage {
  readonly side: string;
  readonly phase: string;
  readonly body: Uint8Array;
}

export type RelayMessage =
  | { readonly type: "welcome" | "released" | "closed" | "other" }
  | { readonly type: "refusal"; readonly reason: string }
  | { readonly type: "allocated"; readonly nameplate: string }
  | { readonly type: "claimed"; readonly mailbox: string }
  | { readonly type: "message" } & PeerMessage;

export function parseRelayMessage(bytes: Uint8Array): RelayMessage {
  const message = parseJsonObject(bytes, "a message");
  const name = (field: string, pattern = /^[!-~]+$/): string => {
    const value = message[field];
    if (typeof value === "string" && value.length <= MAX_NAME_LENGTH && pattern.test(value)) {
      return value;
    }
    throw new TahoeError("malformed", `a message has no valid "${field}"`);
  };
  const type = name("type");
  switch (type) {
    case "welcome":
      return isObject(message.welcome) && "error" in message.welcome
        ? refusal(message.welcome.error)
        : { type };
    case "error":
      return refusal(message.error);
    case "allocated":
      return { type, nameplate: name("nameplate", /^\d+$/) };
    case "claimed":
      return { type, mailbox: name("mailbox") };
    case "message":
      return { type, side: name("side"), phase: name("phase"), body: hexOf(message.body, "body") };
    case "released":
    case "closed":
      return { type };
    default:
      return { type: "other" };
  }
}

/** Its errors never quote the text, which may be secret. */
export function parseJsonObject(bytes: Uint8Array, what: string): JsonObject {
  const text = strictTextOf(bytes, what);
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    throw new TahoeError("malformed", `${what} is not JSON`);
  }
  if (!isObject(value)) throw new TahoeError("malformed", `${what} is not a JSON object`);
  return value;
}

export function isObject(value: unknown): value is JsonObject {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

export function hexOf(value: unknown, field: string): Uint8Array {
  if (typeof value !== "string" || value.length % 2 !== 0 || /[^0-9a-f]/i.test(value)) {
    throw new TahoeError("malformed", `a message's "${field}" is not hexadecimal`);
  }
  return Uint8Array.fromHex(value);
}

function refusal(words: unknown): RelayMessage {
  const reason = typeof words === "string" ? quotable(words) : "no reason given";
  return { type: "refusal", reason };
}
