import { parseFurl, parseNurl } from "../../core/addresses.ts";
import { nodeIdOf, nodeKeyOf } from "../../core/node_key.ts";
import { sign, storageAnnouncement } from "../../node/grid/introducer/announcement.ts";
import { FURL, NURL } from "../config/support.ts";
import { seededBytes } from "../support/bytes.ts";

/** A server that exists only as a key and its announcements. */
export function announcer(name: string) {
  const key = nodeKeyOf(seededBytes(name, 32));
  const id = nodeIdOf(key.publicKey);
  const addresses = { furl: parseFurl(FURL), nurls: [parseNurl(NURL)] };
  const server = { id, nickname: name, ...addresses, permutationSeed: seededBytes(name, 20) };
  const fields = (number = 1, more = {}) => ({
    ...storageAnnouncement(server, number, new Uint8Array(32)),
    ...more,
  });
  return {
    id,
    key,
    server,
    fields,
    signed: (number = 1, more = {}) => sign(fields(number, more), key),
  };
}

export function visitor() {
  const actions = [];
  return {
    onDisconnect: (action) => void actions.push(action),
    hangUp: () => actions.splice(0).forEach((action) => action()),
  };
}

export const settled = () => new Promise((resolve) => setTimeout(resolve));
