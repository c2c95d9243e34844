// What `invite` and `--join` share: the relay, the greeting, and the five settings that travel.

import { parseFurl } from "../../core/addresses.ts";
import { systemClock } from "../../base/clock.ts";
import { isKind, TahoeError } from "../../base/errors.ts";
import { isObject, type JsonObject } from "../../node/wormhole/messages.ts";
import { parseRelayUrl, type RelayOptions } from "../../node/wormhole/relay.ts";
import type { Wormhole } from "../../node/wormhole/wormhole.ts";
import type { Globals } from "../syntax/command.ts";

const DEFAULT_RELAY = "ws://wormhole.tahoe-lafs.org:4000/v1";
const DEFAULT_APP_ID = "tahoe-lafs.org/invite";
export const MAX_NICKNAME_LENGTH = 1000;

const SHARE_FLAGS = ["shares-needed", "shares-happy", "shares-total"] as const;

/** Each setting has the name of the creation flag that it stands for, and that flag's form. */
export type Invitation = {
  [Flag in typeof SHARE_FLAGS[number] | "nickname" | "introducer"]?: string;
};

const ROLES = {
  inviter: { ours: "server-v1", theirs: "client-v1", peer: "`tahoe create-client --join`" },
  joiner: { ours: "client-v1", theirs: "server-v1", peer: "`tahoe invite`" },
} as const;

export function relayOf(globals: Globals): Omit<RelayOptions, "dial"> {
  const url = parseRelayUrl(globals["wormhole-server"] ?? DEFAULT_RELAY);
  if (!url) {
    throw new TahoeError("usage", "--wormhole-server has to be a ws:// or wss:// address", {
      hint: "such as ws://relay.example.org:4000/v1, with no user name or password",
    });
  }
  const appId = globals["wormhole-invite-appid"] ?? DEFAULT_APP_ID;
  if (appId === "") throw new TahoeError("usage", "--wormhole-invite-appid is empty");
  return { url, appId, clock: systemClock };
}

export async function greet(wormhole: Wormhole, role: keyof typeof ROLES): Promise<void> {
  const { ours, theirs, peer } = ROLES[role];
  await wormhole.send({ abilities: { [ours]: {} } });
  const { abilities } = await wormhole.receive();
  if (!isObject(abilities) || !Object.hasOwn(abilities, theirs)) {
    throw new TahoeError(
      "unsupported",
      `the other side does not list "${theirs}" in its abilities`,
      {
        hint: `it has to be ${peer}`,
      },
    );
  }
}

/** Other keys are dropped. No error quotes a value, since any of them might be the FURL. */
export function readInvitation(message: JsonObject): Invitation {
  const wrong = (key: string, problem: string) =>
    new TahoeError("malformed", `the invitation's ${key} is ${problem}`);
  const invitation: Invitation = {};
  for (const key of [...SHARE_FLAGS, "nickname", "introducer"] as const) {
    const value = message[key] ?? undefined;
    if (value === undefined) continue;
    const isCount = key !== "nickname" && key !== "introducer";
    const given = isCount && typeof value === "number" ? String(value) : value;
    if (typeof given !== "string") throw wrong(key, isCount ? "not a whole number" : "not text");
    const text = invitation[key] = given.trim();
    if (isCount && !/^\d{1,9}$/.test(text)) throw wrong(key, "not a whole number");
    if (!text.isWellFormed()) throw wrong(key, "not valid Unicode");
  }
  if ((invitation.nickname?.length ?? 0) > MAX_NICKNAME_LENGTH) {
    throw wrong("nickname", `longer than ${MAX_NICKNAME_LENGTH} characters`);
  }
  try {
    if (invitation.introducer !== undefined) parseFurl(invitation.introducer);
  } catch (error) {
    throw isKind(error, "malformed") ? wrong("introducer", error.message) : error;
  }
  return invitation;
}

/** For a `catch`: says what to do about a failed exchange. */
export function advise(error: unknown): never {
  if (!(error instanceof TahoeError) || error.hint) throw error;
  const hint = isKind(error, "unauthorized", "conflict", "not-found")
    ? "a code allows one attempt; run `tahoe invite` again, with the same --wormhole-server on both sides"
    : isKind(error, "unreachable", "forbidden")
    ? "try again, or name another relay on both sides with --wormhole-server"
    : undefined;
  throw hint ? new TahoeError(error.kind, error.message, { hint, cause: error }) : error;
}
